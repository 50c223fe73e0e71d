// Package tone holds the signals that users hear, at the rate of speech.
package tone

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

// Permit is short, because the microphone is already open.
func Permit() []int16 { return Beeps(1, PermitPitch, 80) }

// Refusal says that nobody hears the user.
func Refusal() []int16 { return Beeps(1, RefusalPitch, 600) }

// Queued says to keep the key down and wait.
func Queued() []int16 { return Beeps(2, QueuedPitch, 100) }

// Private starts a private call.
func Private() []int16 { return Beeps(2, PrivatePitch, 60) }

// Ring asks for a private call to be answered.
func Ring() []int16 { return Beeps(6, PrivatePitch, 40) }

// Unconfirmed says that a call for help has not got through yet.
func Unconfirmed() []int16 { return Beeps(4, RefusalPitch, 90) }

// Cancel says that an alarm is over.
func Cancel() []int16 { return slices.Concat(Beeps(1, GroupPitch, 100), Beeps(1, QueuedPitch, 200)) }

// Alarm is short, and above the pitch of the speech that it comes with.
func Alarm() []int16 { return Beeps(5, AlarmPitch, 60) }

// Peril is the alarm for an imminent peril.
func Peril() []int16 { return Beeps(2, PerilPitch, 150) }

// Group counts out a group's place.
func Group(place int) []int16 { return Beeps(min(place, maxGroupBeeps), GroupPitch, 70) }

// Beeps follows each beep with a pause as long.
func Beeps(count int, hertz float64, milliseconds int) []int16 {
	const level, ramp = 8000, amrwb.SampleRate / 200 // 5 ms, against clicks
	length := milliseconds * amrwb.SampleRate / 1000
	beep := make([]int16, 2*length)
	for i := range length {
		envelope := float64(min(i, length-i, ramp)) / ramp
		beep[i] = int16(level * envelope * math.Sin(2*math.Pi*hertz*float64(i)/amrwb.SampleRate))
	}
	return slices.Repeat(beep, count)
}

// Mix adds the start of a tone to a frame, and returns the rest.
func Mix(frame *amrwb.PCM, tone []int16) []int16 {
	n := min(len(tone), len(frame))
	for i, sample := range tone[:n] {
		frame[i] = int16(max(math.MinInt16, min(math.MaxInt16, int(frame[i])+int(sample))))
	}
	return tone[n:]
}
