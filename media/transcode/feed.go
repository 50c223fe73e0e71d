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
	"keyup/media/tone"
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

// A Feed is one talk burst, or the mix of those that overlap. It is decoded once, and coded
// once for each codec among its listeners, however many they are. With none, it converts nothing.
type Feed struct {
	key  atomic.Pointer[protect.Speech]
	wake chan struct{}

	mu        sync.Mutex
	listeners []*Listener // replaced, never changed
	voices    []*voice    // likewise

	// Run's:
	encoders [codecs]*Encoder
	played   bool
}

// A voice is one burst.
type voice struct {
	tap   *relay.Tap
	each  func(relay.Tapped)
	done  func()
	ended atomic.Bool

	buffer  jitter.Buffer
	decoder *amrwb.Decoder
}

// NewFeed returns a feed that is yet to be given a burst, and Run.
func NewFeed() *Feed { return &Feed{wake: make(chan struct{}, 1)} }

// Add takes the first burst, or another while one has yet to end. Run gives each every frame
// as it came, and then calls done; neither may block. end says that the talker has lost the
// floor. What has come is still played.
func (f *Feed) Add(tap *relay.Tap, each func(relay.Tapped), done func()) (end func()) {
	v := &voice{tap: tap, each: each, done: done}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.voices = append(slices.Clip(f.voices), v)
	return func() {
		v.ended.Store(true)
		f.stir()
	}
}

// Unlock gives protected speech its key, unless it has one. f and key may be nil.
func (f *Feed) Unlock(key *protect.Speech) {
	if f != nil {
		f.key.CompareAndSwap(nil, key)
	}
}

func (f *Feed) ended() bool {
	voices, _ := f.parties()
	return !slices.ContainsFunc(voices, func(v *voice) bool { return !v.ended.Load() })
}

func (f *Feed) stir() {
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

// Run serves the listeners until the last burst is over.
func (f *Feed) Run() {
	for due := time.Now(); ; {
		voices, listeners := f.parties()
		var mix amrwb.PCM
		sounding, beginning := 0, 0
		for _, v := range voices {
			ended := v.take(f.key.Load(), due, len(listeners) > 0)
			if frame, first := v.buffer.Pull(time.Now()); frame != nil {
				if sounding++; first {
					beginning++
				}
				v.mix(frame, &mix)
			}
			if ended && v.buffer.Empty() {
				f.drop(v)
			}
		}
		if sounding > 0 {
			f.played = true
			f.send(listeners, &mix, beginning == sounding)
		}
		switch voices, _ = f.parties(); {
		case len(voices) == 0:
			for i := 0; i < Hush && f.played; i++ {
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

// take empties the tap, and reports that no more will come.
func (v *voice) take(key *protect.Speech, due time.Time, heard bool) (ended bool) {
	ended = v.ended.Load()
	for t := range v.tap.Drain(key) {
		if v.each(t); heard && due.Sub(t.At) < catchUp {
			v.buffer.Push(t.At, t.SSRC, t.Timestamp, &t.Frame)
		}
	}
	if !heard {
		v.buffer.Flush()
	} else if ended {
		v.buffer.End()
	}
	return ended
}

func (v *voice) mix(frame *amrwb.Frame, into *amrwb.PCM) {
	if v.decoder == nil {
		v.decoder = amrwb.NewDecoder()
	}
	var pcm amrwb.PCM
	v.decoder.Decode(frame, &pcm)
	tone.Mix(into, pcm[:])
}

func (f *Feed) drop(v *voice) {
	v.done()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.voices = slices.DeleteFunc(slices.Clone(f.voices), func(other *voice) bool { return other == v })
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

func (f *Feed) parties() ([]*voice, []*Listener) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.voices, f.listeners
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
	if f == l.feed || f == nil && l.feed.ended() {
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
