package board

import (
	"slices"
	"sync"
	"time"

	"keyup/hal/gpio"
	"keyup/hal/sound"
)

// What the simulated radio is slow at, like a real one with tone squelch.
const (
	simAttack       = 200 * time.Millisecond // from the key to sound on the air
	simCarrierDelay = 150 * time.Millisecond // from sound received to carrier detect
)

// A SimRadio is the outside of a simulated donor radio: the air.
type SimRadio struct {
	sim *Sim

	mu      sync.Mutex
	keyings []Keying
}

// A Keying is one transmission. Off is zero while it lasts.
type Keying struct{ On, Off time.Time }

// newSimRadio connects a radio to the PTT line of simulated hardware.
func newSimRadio(h *Hardware) *SimRadio {
	r, ptt := &SimRadio{sim: h.Sim}, h.Lamps[RadioPTT]
	ptt.Output = simPTT{ptt.Output, r}
	h.Lamps[RadioPTT] = ptt
	return r
}

type simPTT struct {
	gpio.Output
	radio *SimRadio
}

func (p simPTT) Write(high bool) error {
	r := p.radio
	r.mu.Lock()
	defer r.mu.Unlock()
	was, err := r.Keyed(), p.Output.Write(high)
	if on, since := r.sim.Lit(RadioPTT); on && !was {
		r.keyings = append(r.keyings, Keying{On: since})
	} else if was && !on {
		r.keyings[len(r.keyings)-1].Off = since
	}
	return err
}

// Keyed reports whether the radio transmits.
func (r *SimRadio) Keyed() bool {
	on, _ := r.sim.Lit(RadioPTT)
	return on
}

// Keyings lists the transmissions so far.
func (r *SimRadio) Keyings() []Keying {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.keyings)
}

// Record records the air from a moment on, until the function returned is called.
// What is played while the radio is unkeyed, or has only just been keyed, is lost.
func (r *SimRadio) Record(from time.Time) (stop func() sound.Clip) {
	stopCard := r.sim.Record(from)
	return func() sound.Clip {
		played := stopCard()
		air := make([]int16, len(played.Samples))
		index := func(t time.Time) int { return max(0, min(len(air), int(t.Sub(from).Seconds()*sound.SimRate))) }
		for _, k := range r.Keyings() {
			start, end := index(k.On.Add(simAttack)), len(air)
			if !k.Off.IsZero() {
				end = max(start, index(k.Off))
			}
			copy(air[start:end], played.Samples[start:])
		}
		return sound.Clip{Rate: sound.SimRate, Samples: air}
	}
}

// Receive has a station send sound at the simulated card's rate, and returns at its end.
func (r *SimRadio) Receive(samples []int16) {
	end := r.sim.Say(samples).Add(sound.Clip{Rate: sound.SimRate, Samples: samples}.Duration())
	time.Sleep(simCarrierDelay)
	r.Carrier(true)
	time.Sleep(time.Until(end))
	r.Carrier(false)
}

// Carrier sets carrier detect, if that is wired.
func (r *SimRadio) Carrier(on bool) { r.sim.Hold(RadioCarrier, on) }

// Plug plugs the radio's sound card in or pulls it out.
func (r *SimRadio) Plug(in bool) { r.sim.Plug(in) }
