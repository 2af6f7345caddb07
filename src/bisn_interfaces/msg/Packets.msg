# All that the sink received in one round.
std_msgs/Header header     # sampling time of the first sample of `block`
uint32 session             # changes whenever the numbering of blocks starts again
uint32 block               # the round's own block; packets of earlier blocks are late
uint16 samples_per_block
float64 period_s           # between samples
bool raw                   # the payloads are not coded: little-endian int32 counts, rows x channels
Packet[] packets
