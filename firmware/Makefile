# make simulated   the library as nodes for `bisn simulate --firmware build/libbisn_simulated.so`
# make cortex-m0   the library and the example for a Cortex-M0, and their size
BUILD ?= build
OPTIONS ?= -O2
SOURCES := $(wildcard src/*.c)
HEADERS := $(wildcard include/*.h src/*.h example/*.h)
STRICT := -std=c99 -pedantic -Wall -Wextra -Wshadow -Wvla -Werror -Iinclude
ROOMY := -DBISN_HISTORY_BYTES=16384 -DBISN_MAX_ROWS=64 -DBISN_MAX_FRAME_BYTES=255
M0 := -mcpu=cortex-m0 -mthumb -Os -ffunction-sections -fdata-sections --specs=nano.specs

.PHONY: simulated cortex-m0 clean
simulated: $(BUILD)/libbisn_simulated.so

cortex-m0: $(BUILD)/xbee_node.elf
	arm-none-eabi-size $<

$(BUILD)/libbisn_simulated.so: $(SOURCES) host/simulated.c $(HEADERS)
	mkdir -p $(BUILD)
	$(CC) $(STRICT) $(ROOMY) $(OPTIONS) -shared -fPIC -o $@ $(filter %.c,$^)

# The board's functions stay unresolved: this measures the library, and cannot be flashed.
$(BUILD)/xbee_node.elf: $(SOURCES) example/xbee_node.c $(HEADERS)
	mkdir -p $(BUILD)
	arm-none-eabi-gcc $(STRICT) $(M0) -fcallgraph-info=su -nostartfiles \
		-Wl,--gc-sections,--entry=main,--unresolved-symbols=ignore-all -o $@ $(filter %.c,$^)

clean:
	rm -rf $(BUILD)
