package rig

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/pion/ice/v4"
	"github.com/pion/logging"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"

	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/media/resample"
	"keyup/media/transcode"
)

// A Page does on the wire what the browser handset does, without a browser, so that
// there can be fifty of it, and so that it can fail in ways that a real one will not.
type Page struct {
	t      T
	socket *websocket.Conn
	peer   *webrtc.PeerConnection
	track  *webrtc.TrackLocalStaticRTP
	header rtp.Header
	frozen chan struct{}

	mu     sync.Mutex
	state  string
	closed error
	heard  []*rtp.Packet
}

// OpenPage returns once speech can flow. The node must be on loopback.
func (v *Visitor) OpenPage() *Page {
	v.t.Helper()
	p := v.OpenSocket()
	media := &freezable{must(net.ListenPacket("udp4", "127.0.0.1:0")), p.frozen, make(chan struct{})}
	quiet := &logging.DefaultLoggerFactory{Writer: io.Discard}
	mux, settings := webrtc.NewICEUDPMux(quiet.NewLogger(""), media), webrtc.SettingEngine{LoggerFactory: quiet}
	settings.SetICEUDPMux(mux)
	settings.SetIncludeLoopbackCandidate(true)
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	p.peer = must(webrtc.NewAPI(webrtc.WithSettingEngine(settings)).NewPeerConnection(webrtc.Configuration{}))
	v.t.Cleanup(func() {
		close(media.ended)
		_, _ = p.peer.Close(), mux.Close()
	})
	p.peer.OnTrack(func(track *webrtc.TrackRemote, _ *webrtc.RTPReceiver) {
		for packet, _, err := track.ReadRTP(); err == nil; packet, _, err = track.ReadRTP() {
			p.mu.Lock()
			p.heard = append(p.heard, packet)
			p.mu.Unlock()
		}
	})
	p.track = must(webrtc.NewTrackLocalStaticRTP(webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypeOpus}, "microphone", "page"))
	must(p.peer.AddTrack(p.track))
	offer := must(p.peer.CreateOffer(nil))
	check(p.peer.SetLocalDescription(offer))
	p.Send(`{"type":"offer","sdp":` + string(must(json.Marshal(offer.SDP))) + `}`)
	p.Shows(`"online":true,"sound":true`)
	return p
}

// OpenSocket returns a page that has made no offer.
func (v *Visitor) OpenSocket() *Page {
	v.t.Helper()
	socket, _, err := websocket.Dial(context.Background(), "ws://"+string(v.Web)+"/api/station", &websocket.DialOptions{HTTPClient: v.Client}) //nolint:bodyclose // the library's to close
	if err != nil {
		v.t.Fatalf("%v", err)
	}
	p, done := &Page{t: v.t, socket: socket, frozen: make(chan struct{})}, make(chan struct{})
	go func() {
		defer close(done)
		err := p.read()
		p.mu.Lock()
		defer p.mu.Unlock()
		p.closed = err
	}()
	v.t.Cleanup(func() {
		p.Drop()
		if <-done; v.t.Failed() {
			v.t.Logf("a page last had %s, and then %v", p.state, p.closed)
		}
	})
	return p
}

func (p *Page) read() error {
	for {
		_, text, err := p.socket.Read(context.Background())
		select {
		case <-p.frozen:
			return errors.New("it was frozen")
		default:
		}
		if err != nil {
			return err
		}
		var m struct{ SDP string }
		if check(json.Unmarshal(text, &m)); m.SDP != "" {
			check(p.peer.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeAnswer, SDP: m.SDP}))
		}
		p.mu.Lock()
		p.state = string(text)
		p.mu.Unlock()
	}
}

// Send takes one message as text.
func (p *Page) Send(message string) {
	_ = p.socket.Write(context.Background(), websocket.MessageText, []byte(message)) // what comes of it is checked
}

// Shows waits until the last message holds a text.
func (p *Page) Shows(text string) {
	p.t.Helper()
	Soon(p.t, "a page shows "+text, func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return strings.Contains(p.state, text)
	})
}

// Closed waits for the node to close the socket, and returns how it did.
func (p *Page) Closed() (how websocket.CloseError) {
	p.t.Helper()
	Soon(p.t, "a page's socket is closed", func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return errors.As(p.closed, &how)
	})
	return how
}

// Say sends speech in real time, and holds the key meanwhile.
func (p *Page) Say(speech sound.Clip) {
	encoder, next := transcode.NewEncoder(transcode.Opus), time.Now()
	samples := append(resample.All(speech.Samples, speech.Rate, amrwb.SampleRate), make([]int16, 2*amrwb.FrameSamples)...)
	for piece := range slices.Chunk(samples, amrwb.FrameSamples) {
		var frame amrwb.PCM
		copy(frame[:], piece)
		p.header.Version, p.header.SequenceNumber, p.header.Timestamp = 2, p.header.SequenceNumber+1, p.header.Timestamp+transcode.Opus.Step()
		check(p.track.WriteRTP(&rtp.Packet{Header: p.header, Payload: encoder.Encode(&frame)}))
		if p.header.SequenceNumber%10 == 0 {
			p.Send(`{"type":"hold"}`)
		}
		next = next.Add(amrwb.FrameDuration)
		time.Sleep(time.Until(next))
	}
}

// Packets counts those of speech that have come.
func (p *Page) Packets() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.heard)
}

// Heard is all speech so far.
func (p *Page) Heard() sound.Clip {
	p.mu.Lock()
	defer p.mu.Unlock()
	clip, decoder := sound.Clip{Rate: amrwb.SampleRate}, transcode.NewDecoder(transcode.Opus)
	for _, packet := range p.heard {
		for _, frame := range decoder.Decode(packet) {
			clip.Samples = append(clip.Samples, frame[:]...)
		}
	}
	return clip
}

// Freeze leaves both sockets open, and reads neither again.
func (p *Page) Freeze() { close(p.frozen) }

// A freezable socket holds its reader. A deadline would not: pion tries again at once, on a whole core.
type freezable struct {
	net.PacketConn
	frozen, ended chan struct{}
}

func (f *freezable) ReadFrom(b []byte) (int, net.Addr, error) {
	select {
	case <-f.frozen:
		<-f.ended
		return 0, nil, net.ErrClosed
	default:
		return f.PacketConn.ReadFrom(b)
	}
}

// Drop closes the WebSocket without a word.
func (p *Page) Drop() { _ = p.socket.CloseNow() }
