package transcode

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"keyup/media/amrwb"
	"keyup/media/jitter"
	"keyup/media/protect"
	"keyup/media/relay"
)

const (
	// drainTime is how often a burst that nobody listens to is taken from its tap.
	drainTime = time.Second
	// catchUp is the age of the oldest speech that a new listener is still played.
	catchUp = 200 * time.Millisecond
	// queueLength is how many packets a listener may fall behind before it loses some.
	queueLength = 15
	// Hush is how many frames of silence end a burst. A browser takes a stream that just
	// stops for a loss, and draws its last sound out.
	Hush = 2
)

// A Feed is one talk burst, decoded once and coded once for each codec among its
// listeners, however many they are. With none, it converts nothing.
type Feed struct {
	Tap *relay.Tap

	key   atomic.Pointer[protect.Speech]
	ended atomic.Bool
	wake  chan struct{}

	mu        sync.Mutex
	listeners []*Listener // replaced, never changed

	// Run's:
	buffer   jitter.Buffer
	decoder  *amrwb.Decoder
	encoders [codecs]*Encoder
}

// NewFeed returns a feed that is yet to be Run.
func NewFeed(tap *relay.Tap) *Feed {
	return &Feed{Tap: tap, wake: make(chan struct{}, 1)}
}

// Unlock gives a protected burst its key, unless it has one. f and key may be nil.
func (f *Feed) Unlock(key *protect.Speech) {
	if f != nil {
		f.key.CompareAndSwap(nil, key)
	}
}

// End says that the talker has lost the floor. What has come is still played.
func (f *Feed) End() {
	f.ended.Store(true)
	f.stir()
}

func (f *Feed) stir() {
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

// Run serves the listeners until the burst is over. each is given every frame as
// it came, and must not block.
func (f *Feed) Run(each func(relay.Tapped)) {
	for due := time.Now(); ; {
		ended, listeners := f.ended.Load(), f.audience()
		for t := range f.Tap.Drain(f.key.Load()) {
			if each(t); len(listeners) > 0 && due.Sub(t.At) < catchUp {
				f.buffer.Push(t.At, t.SSRC, t.Timestamp, &t.Frame)
			}
		}
		if ended {
			f.buffer.End()
		}
		if len(listeners) > 0 {
			f.play(listeners)
		} else {
			f.buffer.Flush()
		}
		switch {
		case ended && f.buffer.Empty():
			for i := 0; i < Hush && f.decoder != nil; i++ {
				f.send(listeners, &amrwb.PCM{}, false)
			}
			return
		case len(listeners) > 0:
			due = due.Add(amrwb.FrameDuration)
			time.Sleep(time.Until(due))
		default:
			select {
			case <-f.wake:
			case <-time.After(drainTime):
			}
			due = time.Now()
		}
	}
}

func (f *Feed) play(listeners []*Listener) {
	frame, first := f.buffer.Pull(time.Now())
	if frame == nil {
		return
	}
	if f.decoder == nil {
		f.decoder = amrwb.NewDecoder()
	}
	var pcm amrwb.PCM
	f.decoder.Decode(frame, &pcm)
	f.send(listeners, &pcm, first)
}

func (f *Feed) send(listeners []*Listener, pcm *amrwb.PCM, first bool) {
	var payloads [codecs][]byte
	for _, l := range listeners {
		if f.encoders[l.codec] == nil {
			f.encoders[l.codec] = NewEncoder(l.codec)
		}
		if payloads[l.codec] == nil {
			payloads[l.codec] = f.encoders[l.codec].Encode(pcm)
		}
		l.offer(Packet{payloads[l.codec], first})
	}
}

func (f *Feed) audience() []*Listener {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.listeners
}

func (f *Feed) seat(l *Listener, in bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.listeners = slices.DeleteFunc(slices.Clone(f.listeners), func(other *Listener) bool { return other == l })
	if in {
		f.listeners = append(f.listeners, l)
		f.stir()
	}
}

// A Packet is one frame for a listener. Its payload is shared, and must not be changed.
type Packet struct {
	Payload []byte
	// First is set after a pause or a loss, and for a new talker.
	First bool
}

// A Listener follows one feed at a time. If it is slow, it alone loses speech.
type Listener struct {
	codec   Codec
	packets chan Packet
	gap     atomic.Bool
	feed    *Feed // Tune's
}

// NewListener returns a listener that is tuned to nothing.
func NewListener(c Codec) *Listener {
	return &Listener{codec: c, packets: make(chan Packet, queueLength)}
}

// Packets come at the pace of speech, and only while there is some.
func (l *Listener) Packets() <-chan Packet { return l.packets }

// Tune changes to another feed, or with nil to none, but then hears the end of one
// that has ended. It never waits for speech, and is for one goroutine.
func (l *Listener) Tune(f *Feed) {
	if f == l.feed || f == nil && l.feed.ended.Load() {
		return
	}
	if l.feed != nil {
		l.feed.seat(l, false)
	}
	if l.feed = f; f != nil {
		l.gap.Store(true)
		f.seat(l, true)
	}
}

func (l *Listener) offer(p Packet) {
	p.First = l.gap.Swap(false) || p.First
	select {
	case l.packets <- p:
	default:
		l.gap.Store(true)
	}
}
