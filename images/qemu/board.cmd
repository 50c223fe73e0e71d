# QEMU's virt machine.
setenv consoles console=ttyAMA0
setenv kernel 0x40400000
setenv record 0x45500000
setenv packed 0x4a000000
fdt move ${fdtcontroladdr} 0x45600000 0x200000
setenv fdt_addr 0x45600000

# The GPIO lines have no names, and one of them is the power key.
fdt rm /gpio-keys
fdt set /pl061@9030000 gpio-line-names GPIO0 GPIO1 GPIO2 GPIO3 GPIO4 GPIO5 GPIO6 GPIO7

# An i6300ESB in PCI slot 8: map it, give each of its two stages 15 s, and start it.
setenv unlock "mw.w 0x3e00000c 0x80; mw.w 0x3e00000c 0x86"
setenv arm_watchdog "pci write.l 0.8.0 10 3e000000; pci write.w 0.8.0 4 2; pci write.w 0.8.0 60 3; run unlock; mw.l 0x3e000000 3c00; run unlock; mw.l 0x3e000004 3c00; pci write.b 0.8.0 68 2"

