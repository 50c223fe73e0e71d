package radio

import (
	"slices"
	"testing"
	"time"

	"keyup/media/amrwb"
)

// A repeater gives all that it hears back a fifth of a second later, to the sender
// too. Its carrier then stays up for a tail.
type repeater struct {
	tail, playing []amrwb.PCM
	heard         []*amrwb.PCM // nil for no carrier
}

func (r *repeater) step(in *amrwb.PCM) (out amrwb.PCM, carrier bool) {
	r.heard = append(r.heard, in)
	switch at := len(r.heard) - 10; {
	case at >= 0 && r.heard[at] != nil:
		r.playing = r.tail
		return *r.heard[at], true
	case len(r.playing) > 0:
		out, r.playing = r.playing[0], r.playing[1:]
		return out, true
	}
	return out, false
}

// A patched bench is a gateway on a repeater, with what its client would keep.
type patched struct {
	*bench
	name     string
	repeater *repeater
	out      amrwb.PCM
	next     int // of sent
}

// runGroup has two gateways in one group for a minute, after a member's words or a
// station's on the first one's repeater. The floor goes to who asks, in turn.
func runGroup(gateways [2]*patched, member, station []amrwb.PCM) {
	var holder *patched
	for range time.Minute / frame {
		var spoken *amrwb.PCM
		talker := ""
		for _, g := range gateways {
			if pressing := g.presses > g.releases; holder == nil && pressing && len(member) == 0 {
				holder = g
			} else if !pressing && (holder != g || g.next == len(g.sent)) {
				if g.next = len(g.sent); holder == g {
					holder = nil
				}
			}
		}
		if len(member) > 0 {
			spoken, member, talker = &member[0], member[1:], "engine"
		} else if holder != nil {
			if talker = holder.name; holder.next < len(holder.sent) {
				spoken, holder.next = &holder.sent[holder.next], holder.next+1
			}
		}
		inputs := map[*repeater]*amrwb.PCM{gateways[0].repeater: nil, gateways[1].repeater: nil}
		if len(station) > 0 {
			inputs[gateways[0].repeater], station = &station[0], station[1:]
		}
		for _, g := range gateways {
			if g.keyed {
				inputs[g.repeater] = new(g.out)
			}
		}
		for r, in := range inputs {
			sound, carrier := r.step(in)
			for _, g := range gateways {
				if g.repeater != r {
					continue
				}
				if g.carrier = carrier; g == holder {
					g.idle()
					g.out = g.step(nil, sound)
				} else {
					g.floor(g.now, talker, false)
					g.out = g.step(spoken, sound)
				}
			}
		}
	}
}

func pair(t *testing.T, wired, shared bool, courtesy []amrwb.PCM) [2]*patched {
	t.Helper()
	tail := slices.Concat(silence(700*ms), courtesy, silence(500*ms), hiss(200*ms))
	a, b := &repeater{tail: tail}, &repeater{tail: tail}
	if shared {
		b = a
	}
	return [2]*patched{{bench: newBench(t, wired), name: "a", repeater: a}, {bench: newBench(t, wired), name: "b", repeater: b}}
}

func TestTwoGatewaysDoNotAnswerEchoesAndTails(t *testing.T) {
	eitherDetection(t, func(t *testing.T, wired bool) {
		for _, shared := range []bool{true, false} {
			gateways := pair(t, wired, shared, beep(200*ms, 880))
			runGroup(gateways, speech(t, 2*time.Second), nil)
			for _, g := range gateways {
				g.require(g.keyings == 1 && g.presses == 0 && !g.keyed, "one transmission, and no answer")
			}
		}
	})
}

func TestAStationCrossesToAnotherChannelOnceAndNeverBackToItsOwn(t *testing.T) {
	eitherDetection(t, func(t *testing.T, wired bool) {
		words := speech(t, 2*time.Second)
		apart := pair(t, wired, false, beep(200*ms, 880))
		runGroup(apart, nil, words)
		a, b := apart[0], apart[1]
		a.require(a.presses == 1 && a.keyings == 0, "the first relays it")
		b.require(b.presses == 0 && b.keyings == 1 && place(words, b.air) >= 0, "the second transmits it")

		together := pair(t, wired, true, beep(200*ms, 880))
		runGroup(together, nil, words)
		for _, g := range together {
			g.require(g.presses == 1 && g.keyings == 0, "neither sends the other's copy")
		}
	})
}

func TestARallyOfBeepsThatPassForAVoiceDiesOut(t *testing.T) {
	eitherDetection(t, func(t *testing.T, wired bool) {
		gateways := pair(t, wired, false, beep(200*ms, 600, 900))
		runGroup(gateways, nil, speech(t, 2*time.Second))
		for _, g := range gateways {
			g.require(g.keyings > 1, "the chord passes, or this shows nothing")
			g.require(g.keyings <= rallyLength+1 && g.now.Sub(g.unkeyedAt) > 20*time.Second, "it has died out")
		}
	})
}
