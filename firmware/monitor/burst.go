package monitor

import (
	"time"

	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/server/controlling"
	"keyup/media/amrwb"
	"keyup/media/relay"
	"keyup/media/transcode"
)

type burst struct {
	talker string
	feed   *transcode.Feed
	length time.Duration // written before the feed ends
}

// BurstStarted implements controlling.Observer.
func (m *Monitor) BurstStarted(call controlling.Parties, talker string) (*relay.Tap, func()) {
	began, set := time.Now(), m.library.Current()
	feed, kept := m.newFeed(set, call)
	b := &burst{talker: talker, feed: feed}
	m.feeding.Go(func() {
		if call.Far {
			b.feed.Run(func(relay.Tapped) {})
			return
		}
		var speech take
		m.granted.Add(1)
		to, keep := call.Group, speech.add
		if call.Callee != "" {
			to = map[bool]string{true: call.Callee, false: call.Caller}[talker == call.Caller]
		}
		if !kept {
			keep = func(relay.Tapped) {}
		}
		b.feed.Run(keep)
		e := incident.Entry{Kind: incident.Burst, Time: began, From: Party(set, talker), To: Party(set, to), Milliseconds: int(b.length.Milliseconds())}
		m.log.AddBurst(e, speech.frames, set.Groups[to] != nil && set.Groups[to].Record)
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	m.bursts[call.Session] = b
	return b.feed.Tap, func() {
		b.length = time.Since(began)
		b.feed.End()
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.bursts, call.Session)
	}
}

// newFeed also says if the speech is kept, which a private call's never is. The node opens
// protected speech only to record it, or for the console's replay; a gateway brings its own key.
func (m *Monitor) newFeed(set *document.Set, call controlling.Parties) (feed *transcode.Feed, kept bool) {
	switch g := set.Groups[call.Group]; {
	case !call.Protected:
		return transcode.NewFeed(relay.NewTap(false)), call.Callee == ""
	case g != nil && (g.Record || set.Opens(g, document.Browsers)):
		feed = transcode.NewFeed(relay.NewTap(true))
		feed.Unlock(m.Keys(g))
		return feed, true
	case set.Gateways != nil || g != nil && g.Gateways != nil:
		return transcode.NewFeed(relay.NewTap(true)), false
	}
	return transcode.NewFeed(&relay.Tap{}), false // which has no room
}

// Bursts counts them since the start.
func (m *Monitor) Bursts() uint64 { return m.granted.Load() }

// Feed returns a talker's speech in a call, or nil if the floor has moved on.
func (m *Monitor) Feed(session, talker string) *transcode.Feed {
	m.mu.Lock()
	defer m.mu.Unlock()
	if b := m.bursts[session]; b != nil && b.talker == talker {
		return b.feed
	}
	return nil
}

// maxLeap is how many frames a timestamp may be off and still be of the same stream.
const maxLeap = 250

// A take puts a burst's frames in the order spoken, and keeps its pauses.
type take struct {
	frames     []amrwb.Frame
	ssrc, zero uint32 // the timestamp of frames[0]
}

func (t *take) add(f relay.Tapped) {
	at := int(int32(f.Timestamp-t.zero)) / amrwb.FrameSamples
	if leap := at - len(t.frames); t.frames == nil || f.SSRC != t.ssrc || leap > maxLeap || leap < -maxLeap {
		at = len(t.frames)
		t.ssrc, t.zero = f.SSRC, f.Timestamp-uint32(at*amrwb.FrameSamples)
	}
	if at < 0 || at >= incident.MaxFrames {
		return
	}
	for len(t.frames) <= at {
		t.frames = append(t.frames, amrwb.Frame{Type: amrwb.NoData})
	}
	t.frames[at] = f.Frame
}
