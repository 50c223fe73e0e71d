# No hardware: keys from the terminal or a test, sound from and to WAV files.
simulation: {}
keys:
  ptt: {line: PTT}
  group: {line: GROUP}
  emergency: {line: EMERGENCY}
  peril: {line: PERIL}
  silence: {line: SILENCE}
lamps:
  alarm: {line: ALARM}
  transmit: {line: TX}
  receive: {line: RX}
  fault: {line: FAULT}
