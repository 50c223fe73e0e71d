package browser

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"sync"
	"time"

	"github.com/pion/ice/v4"
	"github.com/pion/interceptor"
	"github.com/pion/logging"
	"github.com/pion/rtp"
	"github.com/pion/webrtc/v4"

	"keyup/media/amrwb"
	"keyup/media/transcode"
	"keyup/media/udp"
)

// ICE's timers. A browser checks its path every 2.5 s.
const iceSilent, iceFailed, iceKeepAlive = 8 * time.Second, 8 * time.Second, 2 * time.Second

var (
	opus = webrtc.RTPCodecCapability{MimeType: webrtc.MimeTypeOpus, ClockRate: 48000, Channels: 2, SDPFmtpLine: "useinbandfec=1;maxplaybackrate=16000"}
	// The browser calls us, so nothing need go to the addresses that it names.
	candidates = regexp.MustCompile(`(?m)^a=candidate:.*\n?`)
)

// A peer is one WebRTC connection. It is ICE-lite (RFC 8445 2.5) on the one address
// that the browser is known to reach, and so needs no STUN, DNS or mDNS.
type peer struct {
	connection *webrtc.PeerConnection
	mux        ice.UDPMux
	track      *webrtc.TrackLocalStaticRTP
	answer     string
	closed     chan struct{}
	sending    sync.WaitGroup
}

// newPeer answers an offer. heard gets the microphone's packets, and stirred says
// that up has changed; both are called on goroutines of the peer's.
func newPeer(local netip.Addr, offer string, speech <-chan transcode.Packet, heard func(*rtp.Packet), stirred func()) (*peer, error) {
	socket, err := udp.Listen(netip.AddrPortFrom(local, 0))
	if err != nil {
		return nil, err
	}
	quiet := &logging.DefaultLoggerFactory{Writer: io.Discard}
	p := &peer{mux: webrtc.NewICEUDPMux(quiet.NewLogger(""), socket.Conn()), closed: make(chan struct{})}
	settings, media := webrtc.SettingEngine{LoggerFactory: quiet}, &webrtc.MediaEngine{}
	settings.SetLite(true)
	settings.SetICEUDPMux(p.mux)
	settings.SetNetworkTypes([]webrtc.NetworkType{webrtc.NetworkTypeUDP4, webrtc.NetworkTypeUDP6})
	settings.SetIncludeLoopbackCandidate(true)
	settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	settings.SetICETimeouts(iceSilent, iceFailed, iceKeepAlive)
	reports := &interceptor.Registry{} // by which a browser decides to send FEC; pion's other defaults are for video
	err = errors.Join(webrtc.ConfigureRTCPReports(reports), media.RegisterCodec(webrtc.RTPCodecParameters{RTPCodecCapability: opus, PayloadType: 111}, webrtc.RTPCodecTypeAudio))
	if err == nil {
		api := webrtc.NewAPI(webrtc.WithSettingEngine(settings), webrtc.WithMediaEngine(media), webrtc.WithInterceptorRegistry(reports))
		p.connection, err = api.NewPeerConnection(webrtc.Configuration{})
	}
	if err != nil {
		return nil, errors.Join(err, p.mux.Close())
	}
	p.connection.OnConnectionStateChange(func(webrtc.PeerConnectionState) { stirred() })
	p.connection.OnTrack(func(track *webrtc.TrackRemote, receiver *webrtc.RTPReceiver) {
		go discard(receiver.Read)
		for packet, _, err := track.ReadRTP(); err == nil; packet, _, err = track.ReadRTP() {
			heard(packet)
		}
	})
	if err := p.negotiate(offer); err != nil {
		p.close()
		return nil, fmt.Errorf("the browser's offer cannot be used: %w", err)
	}
	p.sending.Go(func() { p.send(speech) })
	return p, nil
}

func (p *peer) negotiate(offer string) (err error) {
	description := webrtc.SessionDescription{Type: webrtc.SDPTypeOffer, SDP: candidates.ReplaceAllString(offer, "")}
	if parsed, err := description.Unmarshal(); err != nil || len(parsed.MediaDescriptions) != 1 || parsed.MediaDescriptions[0].MediaName.Media != "audio" {
		return errors.New("it must be SDP with one audio stream")
	}
	if p.track, err = webrtc.NewTrackLocalStaticRTP(opus, "speech", "keyup"); err != nil {
		return err
	}
	sender, err := p.connection.AddTrack(p.track)
	if err != nil {
		return err
	}
	go discard(sender.Read)
	if err := p.connection.SetRemoteDescription(description); err != nil {
		return err
	}
	answer, err := p.connection.CreateAnswer(nil)
	if err != nil {
		return err
	}
	gathered := webrtc.GatheringCompletePromise(p.connection)
	if err := p.connection.SetLocalDescription(answer); err != nil {
		return err
	}
	<-gathered // at once: there is only the one socket
	p.answer = p.connection.LocalDescription().SDP
	return nil
}

// discard reads RTCP, which pion acts on only as it is read.
func discard[A any](read func([]byte) (int, A, error)) {
	for buffer := make([]byte, 1500); ; {
		if _, _, err := read(buffer); err != nil {
			return
		}
	}
}

// send keeps the timestamps running through the pauses (RFC 3550 5.1).
func (p *peer) send(speech <-chan transcode.Packet) {
	header, last := rtp.Header{Version: 2, SequenceNumber: uint16(rand.Uint32()), Timestamp: rand.Uint32()}, time.Now()
	for {
		select {
		case <-p.closed:
			return
		case packet := <-speech:
			frames := uint32(1)
			if packet.First {
				frames = max(1, uint32(time.Since(last)/amrwb.FrameDuration))
			}
			header.SequenceNumber++
			header.Timestamp += frames * transcode.Opus.Step()
			header.Marker, last = packet.First, time.Now()
			_ = p.track.WriteRTP(&rtp.Packet{Header: header, Payload: packet.Payload}) // lost, as any packet may be
		}
	}
}

func (p *peer) up() bool {
	return p != nil && p.connection.ConnectionState() == webrtc.PeerConnectionStateConnected
}

func (p *peer) close() {
	if p != nil {
		close(p.closed)
		_ = p.mux.Close() // first, so that no write is left waiting
		_ = p.connection.Close()
		p.sending.Wait()
	}
}
