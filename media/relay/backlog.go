package relay

import "time"

// tenSeconds is in packets of one frame each.
const tenSeconds = 512

// A Backlog holds a talk burst back until someone has answered the call, and
// then plays it at its own pace (media buffering, TS 24.380 6.3.2.2).
//
// It is a ring that the reader fills and the call's owner empties, so the
// packet path stays free of locks. When it is full, the newest speech is lost.
type Backlog struct {
	stream *Stream
	ring   packets

	// The owner's:
	player *reader
	table  *table
	delay  time.Duration // from arrival to playing; fixed by the first packet played
}

// NewBacklog returns an empty backlog for the stream.
func (s *Stream) NewBacklog() *Backlog {
	b := &Backlog{stream: s, player: newReader(s.relay)}
	b.ring.slots = make([]slot, tenSeconds)
	return b
}

// Publish is Stream.Publish that sends the talker's speech through the backlog.
func (b *Backlog) Publish(legs []*Leg, talker Talker) {
	diverted := b.stream.newTable(legs, Talker{})
	diverted.talker, diverted.backlog = talker.Leg, b
	b.stream.table.Store(diverted)
	b.table = b.stream.newTable(legs, talker)
}

// Empty reports that nothing is waiting.
func (b *Backlog) Empty() bool { return b.ring.oldest() == nil }

// Play sends what is due, if there is anyone to hear it. Call it often.
func (b *Backlog) Play(now time.Time) {
	for !b.Empty() && len(b.table.legs) > 1 {
		s := b.ring.oldest()
		if b.ring.out.Load() == 0 {
			b.delay = now.Sub(s.at)
		}
		if now.Sub(s.at) < b.delay {
			return
		}
		if b.player.packet.UnmarshalHeader(s.packet[:s.size], b.table.talker.Formats) {
			b.player.fanOut(b.table, s.packet[:s.size])
		}
		b.ring.free()
	}
}
