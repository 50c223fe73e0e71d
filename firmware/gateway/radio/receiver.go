package radio

import (
	"time"

	"keyup/media/amrwb"
)

const (
	// guardTime follows each transmission. Like that, it is not listened to: the
	// radio gives back our own last words.
	guardTime = 500 * time.Millisecond
	// waryTime is as long as a repeater's tail. Within it, a carrier, a beep or a
	// burst of noise is no station, but a quick answer is.
	waryTime = 6 * time.Second

	// The hang times bridge flutter, and the pauses between words.
	carrierHang, voiceHang = 400 * time.Millisecond, time.Second
	// riseGap ends a signal that has not yet proved to be a station.
	riseGap = 300 * time.Millisecond

	// In frames: what is kept from before a signal, for a late carrier detect or a
	// soft first sound; and from before the proof.
	preRoll, maxPreRoll = 15, 100
	// In frames, the proof: of any signal; or when wary, of voice or else of any sound.
	signalProof, voiceProof, soundProof = 5, 4, 40
)

type reception int

const (
	quiet   reception = iota
	rising            // there is a signal, which may be a station
	relayed           // the floor is asked for, or held
	barred            // the floor is lost until the signal drops
	stuck             // and it has lasted so long that it is no station
)

// A receiver is the way from the air to the group.
type receiver struct {
	wired, carrier bool // carrier detect

	state                reception
	signalFrom, signalAt time.Time
	frames, voiced       int // of the signal, while it rises
	kept                 []*amrwb.PCM
}

// busy is a channel that only an emergency may key over.
func (r *receiver) busy() bool { return r.state != quiet && r.state != stuck }

func (r *receiver) receiving() bool { return r.state > rising }

func (m *machine) deaf(now time.Time) bool { return m.keyed || now.Sub(m.unkeyedAt) < guardTime }

// enter gives the floor up on leaving relayed.
func (m *machine) enter(state reception) {
	if m.state == relayed {
		m.do(action{kind: release})
	}
	m.state, m.kept = state, nil
}

// deafen is for keying. A stuck signal stays so, or it would take the floor again
// after each transmission.
func (m *machine) deafen() {
	if m.state != stuck {
		m.enter(quiet)
	}
}

// lostFloor is a refusal or a revocation.
func (m *machine) lostFloor() {
	if m.state == relayed {
		m.enter(barred)
	}
}

// carrierAtStart bars a signal whose beginning nobody saw: the line may be wired
// the wrong way round.
func (m *machine) carrierAtStart(now time.Time) {
	m.enter(barred)
	m.signalFrom, m.signalAt = now, now
}

// capture takes the radio's next frame.
func (m *machine) capture(now time.Time, frame *amrwb.PCM) {
	if m.deaf(now) {
		return
	}
	loud := level(frame) >= m.voiceLevel
	signal := m.wired && m.carrier || !m.wired && loud
	if !m.receiving() {
		m.rise(now, frame, signal, loud)
		return
	}
	if signal {
		m.signalAt = now
	}
	if m.state == relayed {
		m.do(action{kind: speak, frame: frame})
	}
}

// rise keeps the sound until the signal has proved to be a station.
func (m *machine) rise(now time.Time, frame *amrwb.PCM, signal, loud bool) {
	wary := now.Sub(m.unkeyedAt) < waryTime
	if signal && (loud || !wary) {
		if m.state == quiet {
			m.state, m.signalFrom, m.frames, m.voiced = rising, now, 0, 0
		}
		m.signalAt = now
		if m.frames++; wary && m.rally < rallyLength && isVoice(frame) {
			m.voiced++
		}
	}
	keep := maxPreRoll
	if m.state == quiet {
		keep = preRoll
	}
	m.kept = append(m.kept[max(0, len(m.kept)+1-keep):], frame)
	switch proved := m.frames >= soundProof || m.voiced >= voiceProof || !wary && m.frames >= signalProof; {
	case m.state == quiet || !proved:
	case !m.usable:
		m.enter(barred)
	default:
		m.do(action{kind: press})
		for _, frame := range m.kept {
			m.do(action{kind: speak, frame: frame})
		}
		m.enter(relayed)
	}
}

func (m *machine) tickReceiver(now time.Time) {
	hang := voiceHang
	if m.wired {
		hang = carrierHang
	}
	switch silence := now.Sub(m.signalAt); {
	case m.state == quiet:
	case m.deaf(now): // so nothing is known of a stuck signal
		m.signalAt = now
	case m.state == rising:
		if silence >= riseGap {
			m.state, m.suspectAt = quiet, time.Time{} // of no station there is no copy
		}
	case silence >= hang:
		m.enter(quiet)
	case m.state != stuck && now.Sub(m.signalFrom) >= m.timeOut:
		m.enter(stuck)
	}
}
