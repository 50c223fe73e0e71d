# QEMU's virt machine with an Intel HDA card. Its PL061 has no names for its lines:
# the device tree must give it GPIO0 to GPIO7. They start low whatever the bias.
chip: 9030000.pl061
keys:
  ptt: {line: GPIO0, active: high}
  group: {line: GPIO1, active: high}
  emergency: {line: GPIO2, active: high}
  silence: {line: GPIO3, active: high}
lamps:
  alarm: {line: GPIO4}
  transmit: {line: GPIO5}
  receive: {line: GPIO6}
  fault: {line: GPIO7}
sound: {card: HDA-Intel}
