package panel

import (
	"math"
	"slices"

	"keyup/media/amrwb"
)

// The pitches, in hertz. They lie far apart, to be told apart beside a pump.
const (
	PermitPitch  = 1400
	RefusalPitch = 400
	QueuedPitch  = 700
	GroupPitch   = 1000
	AlarmPitch   = 2400
	PerilPitch   = 2000
	PrivatePitch = 1700
)

const maxGroupBeeps = 10

// The permit tone is short, because the microphone is already open.
func permitTone() []int16  { return beeps(1, PermitPitch, 80) }
func refusalTone() []int16 { return beeps(1, RefusalPitch, 600) }
func queuedTone() []int16  { return beeps(2, QueuedPitch, 100) }

func privateTone() []int16     { return beeps(2, PrivatePitch, 60) }
func ringTone() []int16        { return beeps(6, PrivatePitch, 40) }
func unconfirmedTone() []int16 { return beeps(4, RefusalPitch, 90) }
func cancelTone() []int16 {
	return slices.Concat(beeps(1, GroupPitch, 100), beeps(1, QueuedPitch, 200))
}

// The alarms are short, and above the pitch of the speech that they come with.
func alarmTone() []int16 { return beeps(5, AlarmPitch, 60) }
func perilTone() []int16 { return beeps(2, PerilPitch, 150) }

func groupTone(place int) []int16 { return beeps(min(place, maxGroupBeeps), GroupPitch, 70) }

// beeps follows each beep with a pause as long.
func beeps(count int, hertz float64, milliseconds int) []int16 {
	const level, ramp = 8000, amrwb.SampleRate / 200 // 5 ms, against clicks
	length := milliseconds * amrwb.SampleRate / 1000
	beep := make([]int16, 2*length)
	for i := range length {
		envelope := float64(min(i, length-i, ramp)) / ramp
		beep[i] = int16(level * envelope * math.Sin(2*math.Pi*hertz*float64(i)/amrwb.SampleRate))
	}
	return slices.Repeat(beep, count)
}
