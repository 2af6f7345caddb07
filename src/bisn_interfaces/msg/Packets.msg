# All that the sink received in one round.
std_msgs/Header header     # sampling time of the first sample of `block`
uint32 session             # changes whenever the numbering of blocks starts again
uint32 block               # the round's own block; packets of earlier blocks are late
uint16 samples_per_block
float64 period_s           # between samples
Packet[] packets
uint32 model_id            # the model that the nodes were told to use for this block; 0 is the built-in one
Model[] model              # that model, in its first round and about once a second, so that decoding can start anywhere
