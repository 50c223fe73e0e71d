# Raspberry Pi 3, Zero 2 W, 4 and CM4. The device tree is the one that the Pi's
# firmware has loaded and completed with the memory's size and the MAC address.
setenv consoles console=ttyS1,115200
setenv kernel 0x200000
setenv record 0x5500000
setenv packed 0xa000000
fdt move ${fdt_addr} 0x5600000 0x40000
setenv fdt_addr 0x5600000

# PM_WDOG for its longest time, 16 s; then PM_RSTC for a full reset. They lie
# elsewhere on the BCM2711, which alone has an emmc2bus.
if fdt get size pm /emmc2bus; then setenv pm 0xfe1000; else setenv pm 0x3f1000; fi
setenv arm_watchdog "mw.l ${pm}24 0x5a0fffff; mw.l ${pm}1c 0x5a000020"

