# Raspberry Pi 3 and Zero 2 W, with a USB sound card.
# Each key closes to ground. Each lamp is an LED and its resistor, to ground.
chip: pinctrl-bcm2835
keys:
  ptt: {line: GPIO17} # header pin 11
  group: {line: GPIO27} # pin 13
  emergency: {line: GPIO22} # pin 15
  peril: {line: GPIO5} # pin 29
  silence: {line: GPIO6} # pin 31
lamps:
  alarm: {line: GPIO26} # pin 37
  transmit: {line: GPIO23} # pin 16
  receive: {line: GPIO24} # pin 18
  fault: {line: GPIO25} # pin 22
sound: {card: USB-Audio, volume: 100, gain: 70}
