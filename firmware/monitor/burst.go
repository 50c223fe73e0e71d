package monitor

import (
	"slices"
	"sync/atomic"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/server/controlling"
	"keyup/media/amrwb"
	"keyup/media/protect"
	"keyup/media/relay"
	"keyup/media/transcode"
)

// A talk is a call's burst, or those that overlap.
type talk struct {
	feed    *transcode.Feed
	talkers []string
}

// BurstStarted implements controlling.Observer.
func (m *Monitor) BurstStarted(call controlling.Parties, talker, alias string, urgent bool) (*relay.Tap, func()) {
	began, set := time.Now(), m.library.Current()
	tap, key, kept := m.newTap(set, call)
	var length time.Duration // written before the burst ends
	recorded := set.Groups[call.Group] != nil && set.Groups[call.Group].Record
	speech := m.newTake(recorded, urgent)
	keep, log := func(relay.Tapped) {}, speech.done
	if kept {
		keep = speech.add
	}
	if !call.Far {
		m.granted.Add(1)
		log = func() {
			to := map[bool]string{true: call.Group + call.Callee, false: call.Caller}[talker != call.Callee]
			e := incident.Entry{Kind: incident.Burst, Time: began, From: Party(set, talker), To: Party(set, to), Milliseconds: int(length.Milliseconds())}
			if alias != "" {
				e.Text = "as " + Party(set, alias).Label()
			}
			m.log.AddBurst(e, speech.frames, recorded)
			speech.done()
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	t := m.talks[call.Session]
	if t == nil {
		t = &talk{feed: transcode.NewFeed()}
		m.talks[call.Session] = t
		defer m.feeding.Go(t.feed.Run)
	}
	t.talkers = append(t.talkers, talker)
	t.feed.Unlock(key)
	end := t.feed.Add(tap, keep, log)
	return tap, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		length = time.Since(began)
		end()
		at := slices.Index(t.talkers, talker)
		if t.talkers = slices.Delete(t.talkers, at, at+1); len(t.talkers) == 0 {
			delete(m.talks, call.Session)
		}
	}
}

// newTap also says if the speech is kept, which a private call's never is. The node opens
// protected speech only to record it, or for the console's replay; a gateway brings its own key.
func (m *Monitor) newTap(set *document.Set, call controlling.Parties) (tap *relay.Tap, key *protect.Speech, kept bool) {
	switch g := set.Groups[call.Group]; {
	case !call.Protected:
		return relay.NewTap(false), nil, call.Callee == "" && !call.Far
	case g != nil && (g.Record || set.Opens(g, document.Browsers)):
		return relay.NewTap(true), m.Keys(g), true
	case set.Gateways != nil || g != nil && g.Gateways != nil:
		return relay.NewTap(true), nil, false
	}
	return &relay.Tap{}, nil, false // which has no room
}

// Bursts counts them since the start.
func (m *Monitor) Bursts() uint64 { return m.granted.Load() }

// Feed returns a talker's speech in a call, mixed with any other's, or nil if the floor has moved on.
func (m *Monitor) Feed(session, talker string) *transcode.Feed {
	m.mu.Lock()
	defer m.mu.Unlock()
	if t := m.talks[session]; t != nil && slices.Contains(t.talkers, talker) {
		return t.feed
	}
	return nil
}

// maxReplayable is how many frames of all the bursts that are going on are kept just for replay:
// about as much as the log keeps of those that are over.
const maxReplayable = 60_000

// maxLeap is how many frames a timestamp may be off and still be of the same stream.
const maxLeap = 250

// A take puts a burst's frames in the order spoken, and keeps its pauses.
type take struct {
	frames     []amrwb.Frame
	ssrc, zero uint32        // the timestamp of frames[0]
	shared     *atomic.Int64 // counts towards maxReplayable, unless it is nil
	cut        bool
}

// newTake lets no amount of other talk cut a recording or a Mayday short.
func (m *Monitor) newTake(recorded, urgent bool) *take {
	if recorded || urgent {
		return &take{}
	}
	return &take{shared: &m.replayable}
}

func (t *take) add(f relay.Tapped) {
	at := int(int32(f.Timestamp-t.zero)) / amrwb.FrameSamples
	if leap := at - len(t.frames); t.frames == nil || f.SSRC != t.ssrc || leap > maxLeap || leap < -maxLeap {
		at = len(t.frames)
		t.ssrc, t.zero = f.SSRC, f.Timestamp-uint32(at*amrwb.FrameSamples)
	}
	if at < 0 || at >= incident.MaxFrames || t.cut {
		return
	}
	if more := int64(at + 1 - len(t.frames)); t.shared != nil && more > 0 {
		if t.cut = t.shared.Add(more) > maxReplayable; t.cut {
			t.shared.Add(-more)
			return
		}
	}
	for len(t.frames) <= at {
		t.frames = append(t.frames, amrwb.Frame{Type: amrwb.NoData})
	}
	t.frames[at] = f.Frame
}

func (t *take) done() {
	if t.shared != nil {
		t.shared.Add(-int64(len(t.frames)))
	}
}
