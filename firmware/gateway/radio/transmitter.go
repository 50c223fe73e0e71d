package radio

import (
	"slices"
	"time"

	"keyup/media/amrwb"
)

const (
	// tailTime keeps the key on while the card and the radio send their last
	// sound, and from one talker to the next.
	tailTime = 250 * time.Millisecond
	// After a time-out. Only an emergency that has had its own time-out must rest.
	restTime, urgentRest = 5 * time.Second, time.Second

	// maxWait is how old speech may be on the air: a stale order is a danger.
	maxWait = 15 * time.Second
	// maxPause, in frames, is what is kept of a gap while speech is behind time.
	maxPause = 25
	// drainTime is how long the jitter buffer can go on playing a burst that has ended.
	drainTime = time.Second
	// newsTime is how far an emergency's speech may be ahead of its signalling.
	newsTime = 200 * time.Millisecond

	// Another gateway that relays the station which we receive takes the floor
	// within copyStart of its beginning, and leaves it within copyEnd of its end.
	copyStart, copyEnd = time.Second, 2500 * time.Millisecond

	// A rally is a run of transmissions, each with no more sound than a beep.
	rallyLength, rallyFrames, rallyGap = 3, 25, 15 * time.Second
)

// A transmitter is the way from the group to the air.
type transmitter struct {
	talker   string // who else has the floor
	inDanger bool   // the talker
	urgent   bool   // or the one whose speech is still in the queue

	queue             []waiting
	pauseIn, pauseOut int // frames since speech last entered the queue, and left it
	dropping          bool
	suspectAt         time.Time // when a burst began that may be a copy; else zero
	discardUntil      time.Time

	keyed                bool
	extended             bool // this keying has had a fresh time-out for an emergency
	keyedAt, timedFrom   time.Time
	neededAt, unkeyedAt  time.Time
	restEnd, urgentStart time.Time
	loudFrames, rally    int
}

type waiting struct {
	frame amrwb.PCM
	at    time.Time
	pause int // frames of silence before it
}

// floor says who else has the floor, if anybody, and whether that user has
// declared an emergency or a peril.
func (m *machine) floor(now time.Time, talker string, inDanger bool) {
	if talker != m.talker {
		m.judgeSuspect(now)
		if talker != "" {
			m.discardUntil = time.Time{}
			if (m.state == rising || m.state == relayed) && now.Sub(m.signalFrom) < copyStart {
				m.suspectAt = now
			}
		}
	}
	if inDanger && !m.inDanger && !m.urgent {
		m.dropBefore(now.Add(-m.leadIn-newsTime), "speech that waited for the radio gave way to an emergency")
	}
	m.talker, m.inDanger = talker, inDanger
}

// judgeSuspect drops a burst that began and ended with a station on the air. Sent
// back there, it would go round between the two gateways.
func (m *machine) judgeSuspect(now time.Time) {
	if !m.suspectAt.IsZero() && now.Sub(m.signalAt) >= carrierHang {
		m.queue = slices.DeleteFunc(m.queue, func(w waiting) bool { return !w.at.Before(m.suspectAt) })
		m.discardUntil = now.Add(drainTime)
		m.do(action{kind: warn, why: m.talker + " spoke just as long as a station on the air, and was not transmitted"})
	}
	m.suspectAt = time.Time{}
}

// discardRest is for the end of a call that was not the group's. A talker of the
// group comes first, though a frame or two of that call may then slip through.
func (m *machine) discardRest(now time.Time) {
	if m.talker == "" {
		m.discardUntil = now.Add(drainTime)
	}
}

func (m *machine) dropBefore(limit time.Time, why string) {
	for len(m.queue) > 0 && m.queue[0].at.Before(limit) {
		if m.queue = m.queue[1:]; !m.dropping {
			m.dropping = true
			m.do(action{kind: warn, why: why})
		}
	}
}

// play takes the group's next frame, and replaces it by the radio's.
func (m *machine) play(now time.Time, frame *amrwb.PCM, speech bool) {
	if speech && !now.Before(m.discardUntil) {
		m.queue, m.pauseIn = append(m.queue, waiting{*frame, now, m.pauseIn}), 0
	} else {
		m.pauseIn = min(m.pauseIn+1, maxPause)
	}
	m.tick(now)
	if !m.keyed || now.Sub(m.keyedAt) < m.leadIn || len(m.queue) == 0 || m.pauseOut < m.queue[0].pause {
		*frame, m.pauseOut = amrwb.PCM{}, min(m.pauseOut+1, maxPause)
		return
	}
	*frame, m.queue, m.pauseOut = m.queue[0].frame, m.queue[1:], 0
	if level(frame) >= m.voiceLevel {
		m.loudFrames++
	}
}

// tickTransmitter keys by the floor, not by sound: no pause and no lost packet
// lets the carrier drop.
func (m *machine) tickTransmitter(now time.Time) {
	m.dropBefore(now.Add(-maxWait), "the radio could not be keyed in time, so speech was dropped")
	m.urgent, m.dropping = m.inDanger || m.urgent && len(m.queue) > 0, m.dropping && len(m.queue) > 0
	if m.urgent || m.state == stuck || now.Sub(m.signalAt) > copyEnd {
		m.suspectAt = time.Time{}
	}
	wanted := m.talker != "" || len(m.queue) > 0
	if wanted {
		m.neededAt = now
	}
	if !m.keyed && wanted && m.mayKey(now) {
		m.key(now)
	}
	if m.keyed && m.urgent && !m.extended {
		m.extended, m.timedFrom = true, now
	}
	switch {
	case !m.keyed:
	case now.Sub(m.timedFrom) >= m.timeOut:
		if m.restEnd = now.Add(restTime); m.extended {
			m.urgentStart = now.Add(urgentRest)
		}
		m.unkey(now)
		m.do(action{kind: warn, why: "the radio was keyed for too long, and rests"})
	case !m.usable || now.Sub(m.neededAt) >= tailTime:
		m.unkey(now)
	}
}

func (m *machine) mayKey(now time.Time) bool {
	if m.urgent {
		return m.usable && !now.Before(m.urgentStart)
	}
	return m.usable && !now.Before(m.restEnd) && !m.busy() && m.suspectAt.IsZero()
}

func (m *machine) key(now time.Time) {
	if now.Sub(m.unkeyedAt) > rallyGap || m.rally == rallyLength {
		m.rally = 0
	}
	m.keyed, m.extended, m.keyedAt, m.timedFrom, m.loudFrames = true, false, now, now, 0
	m.deafen()
}

func (m *machine) unkey(now time.Time) {
	if m.rally++; m.loudFrames > rallyFrames {
		m.rally = 0
	}
	m.keyed, m.unkeyedAt = false, now
}
