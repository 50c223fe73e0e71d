package radio

import (
	"cmp"
	"time"

	"keyup/firmware/document"
	"keyup/media/amrwb"
)

const (
	defaultLeadIn     = 400 * time.Millisecond
	defaultTimeOut    = time.Minute
	defaultVoiceLevel = 2
)

// A machine decides when the radio is keyed, and when it asks for the floor. It
// does no I/O. After any event call tick, then follow keyed and collect output.
type machine struct {
	leadIn, timeOut time.Duration
	voiceLevel      float64 // of full scale
	usable          bool    // the link, the card and the key all work

	transmitter
	receiver
	actions []action
}

type actionKind int

const (
	press actionKind = iota
	speak
	release
	warn
)

// An action is for the client, or the log.
type action struct {
	kind  actionKind
	frame *amrwb.PCM // speak
	why   string     // warn
}

// configure keeps all state, so that a new plan cuts short no rest and no guard.
func (m *machine) configure(s document.RadioSettings) {
	m.leadIn, m.timeOut = cmp.Or(s.LeadIn, defaultLeadIn), cmp.Or(s.TimeOut, defaultTimeOut)
	m.voiceLevel = float64(cmp.Or(s.VoiceLevel, defaultVoiceLevel)) / 100
}

func (m *machine) do(a action) { m.actions = append(m.actions, a) }

// output returns the actions, and forgets them.
func (m *machine) output() []action {
	actions := m.actions
	m.actions = nil
	return actions
}

// tick draws the consequences of the state and the time. The key depends on no
// frame coming, so a card that hangs cannot leave it on.
func (m *machine) tick(now time.Time) {
	if !m.usable {
		m.queue = nil
		m.lostFloor()
	}
	m.tickReceiver(now)
	m.tickTransmitter(now)
}
