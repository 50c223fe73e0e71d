package browser

import (
	"context"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/pion/rtp"

	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/gateway"
	"keyup/firmware/mcptt"
	"keyup/media/transcode"
)

const (
	// holdTime is how long a key stays down without word from the page, which sends
	// some four times a second.
	holdTime = 1500 * time.Millisecond
	// lookTime is how often a session looks at the key, the plan and the user's pass.
	lookTime = 250 * time.Millisecond
	// repeatTime is how often the state is sent anyway, to show that the link lives.
	repeatTime = time.Second
	// Speech by UDP may overtake its press by so much.
	preRoll, maxPreRoll = 300 * time.Millisecond, 32
)

// A message is from the page.
type message struct {
	Type      string   `json:"type"`
	SDP       string   `json:"sdp"`
	Group     string   `json:"group"`
	Muted     bool     `json:"muted"`
	Press     int      `json:"press"`
	Users     []string `json:"users"`
	Criteria  string   `json:"criteria"`
	User      string   `json:"user"`
	Target    string   `json:"target"`
	Service   string   `json:"service"`
	Latitude  float64  `json:"latitude"`
	Longitude float64  `json:"longitude"`
}

type answer struct {
	Type string `json:"type"`
	SDP  string `json:"sdp,omitempty"`
	Why  string `json:"why,omitempty"`
}

type arrival struct {
	at     time.Time
	packet *rtp.Packet
}

// A session is one page's station. But for its channels and news, it belongs to run.
type session struct {
	server  *Server
	user    string
	local   netip.Addr
	groups  []string
	station *gateway.Station
	peer    *peer

	messages chan message
	speech   chan arrival
	stirred  chan struct{}
	answers  chan answer
	states   chan state
	closed   chan struct{}

	mu   sync.Mutex
	news []client.Event

	view    view
	heldAt  time.Time // zero while the key is up
	decoder *transcode.Decoder
	early   []arrival
}

func (s *Server) open(user string, local netip.Addr) (x *session, err error) {
	set := s.Gateway.Library.Current()
	x = &session{
		server: s, user: user, local: local, groups: gateway.Groups(set, user, document.Browsers),
		messages: make(chan message), speech: make(chan arrival, maxPreRoll), stirred: make(chan struct{}, 1),
		answers: make(chan answer, 1), states: make(chan state, 1), closed: make(chan struct{}),
	}
	x.view = newView(x.groups, set.Domain)
	x.station, err = s.Gateway.Open(user, document.Browsers, x.groups, transcode.Opus, func(e client.Event) {
		x.mu.Lock()
		defer x.mu.Unlock()
		x.news = append(x.news, e)
		x.stir()
	})
	return x, err
}

func (x *session) stir() {
	select {
	case x.stirred <- struct{}{}:
	default:
	}
}

func (x *session) close() {
	close(x.closed)
	x.station.Close()
	x.peer.close()
}

// run never waits for the page.
func (x *session) run(ctx context.Context, admitted func() bool) websocket.StatusCode {
	look := time.NewTicker(lookTime)
	defer look.Stop()
	var sent state
	for sentAt := (time.Time{}); ; {
		select {
		case <-ctx.Done():
			return websocket.StatusGoingAway
		case a := <-x.speech:
			x.speak(a)
			continue
		case m := <-x.messages:
			x.obey(m)
		case <-x.stirred:
			x.learn()
		case <-look.C:
			if !admitted() {
				return statusRevoked
			} else if x.outdated() {
				return websocket.StatusServiceRestart
			}
		}
		if !x.heldAt.IsZero() && (time.Since(x.heldAt) > holdTime || !x.peer.up()) {
			if x.release(); x.view.key.Floor != "refused" {
				x.view.refuse("the link to the node was lost")
			}
		}
		now := x.view.state(x.server.Gateway.Library.Current(), x.user, x.server.Alarms(), x.server.Aliases(x.user), x.peer.up())
		if !reflect.DeepEqual(now, sent) || time.Since(sentAt) >= repeatTime {
			sent, sentAt = now, time.Now()
			replace(x.states, now)
		}
	}
}

// outdated reports that the user's groups have changed, at a moment fit to start anew.
func (x *session) outdated() bool {
	return x.heldAt.IsZero() && !slices.Equal(x.groups, gateway.Groups(x.server.Gateway.Library.Current(), x.user, document.Browsers))
}

func (x *session) learn() {
	x.mu.Lock()
	news := x.news
	x.news = nil
	x.mu.Unlock()
	for _, e := range news {
		x.view.learn(e)
	}
}

// obey ignores what it does not know, as a later page may send.
func (x *session) obey(m message) {
	at := x.view.place(m.Group)
	switch m.Type {
	case "offer":
		x.connect(m.SDP)
	case "press":
		x.press(m.Press)
	case "hold":
		if !x.heldAt.IsZero() {
			x.heldAt = time.Now()
		}
	case "release":
		x.release()
	case "select":
		if at >= 0 {
			x.view.selected = at
			x.station.Select(at)
		}
	case "mute":
		if at >= 0 {
			x.station.Mute(at, m.Muted)
		}
	case "position":
		if math.Abs(m.Latitude) <= 90 && math.Abs(m.Longitude) <= 180 {
			x.station.Locate(&mcptt.Position{Latitude: m.Latitude, Longitude: m.Longitude})
		}
	case "emergency":
		x.view.forbidden = ""
		x.station.Raise(mcptt.Emergency, false, false)
	case "cancel":
		x.view.forbidden = ""
		x.station.CancelOwn()
	case "gather":
		x.view.callFailed = ""
		x.station.Gather(m.Users, m.Criteria, false)
	case "call":
		x.call(m.Users)
	case "listen":
		x.view.callFailed = ""
		x.station.Listen(m.User, false)
	case "pick-up":
		x.station.Answer()
	case "hang-up":
		x.view.callFailed = ""
		x.station.EndForAll()
	case "ask":
		x.ask(m)
	case "dismiss":
		x.view.callFailed, x.view.news, x.view.callBacks = "", nil, slices.DeleteFunc(x.view.callBacks, func(user string) bool { return user == m.User })
	}
}

// call rings all who hold an alias. One user's client answers as it is set to.
func (x *session) call(names []string) {
	if len(names) == 0 {
		return
	}
	set := x.server.Gateway.Library.Current()
	x.view.calling(strings.Join(names, ", "))
	if how := (client.Calling{ToAlias: set.Alias(mcptt.ID(names[0], set.Domain)) != nil}); len(names) > 1 || how.ToAlias && set.Alias(mcptt.ID(names[0], set.Domain)).MaxHolders != 1 {
		x.station.CallFirst(names, how)
	} else {
		x.station.Call(names[0], how)
	}
}

var services = map[string]mcptt.Service{
	"call-back": mcptt.CallBack, "cancel-call-back": mcptt.CancelCallBack, "private-call": mcptt.RemotePrivateCall, "group-call": mcptt.RemoteGroupCall,
	"select": mcptt.SelectGroup, "transfer": mcptt.Transfer, "forward": mcptt.Forward,
}

func (x *session) ask(m message) {
	switch x.view.news = nil; {
	case m.Service == "join" || m.Service == "leave":
		x.station.Recommend(m.User, m.Group, m.Service == "join")
	case m.Service == "only":
		x.station.Affiliate(m.User, []string{m.Group})
	case services[m.Service] != "":
		x.station.Ask(client.Errand{Service: services[m.Service], User: m.User, Group: m.Group, Target: m.Target})
	}
}

func (x *session) connect(offer string) {
	x.release()
	x.peer.close()
	var err error
	x.peer, err = newPeer(x.local, offer, x.station.Packets(), func(p *rtp.Packet) {
		select {
		case x.speech <- arrival{time.Now(), p}:
		default:
		}
	}, x.stir)
	if err != nil {
		replace(x.answers, answer{Type: "answer", Why: err.Error()})
	} else {
		replace(x.answers, answer{Type: "answer", SDP: x.peer.answer})
	}
}

func (x *session) press(number int) {
	if x.view.press(number); !x.peer.up() {
		x.view.refuse("there is no sound link to the node")
		return
	}
	x.heldAt, x.decoder = time.Now(), transcode.NewDecoder(transcode.Opus)
	x.station.Answer() // as the panel's key does
	x.station.Press()
	for _, a := range x.early {
		if time.Since(a.at) < preRoll {
			x.speak(a)
		}
	}
	x.early = nil
}

func (x *session) speak(a arrival) {
	if x.heldAt.IsZero() {
		x.early = append(x.early[max(0, len(x.early)+1-maxPreRoll):], a)
		return
	}
	for _, frame := range x.decoder.Decode(a.packet) {
		x.station.Speak(frame)
	}
}

func (x *session) release() {
	for len(x.speech) > 0 { // it came first
		x.speak(<-x.speech)
	}
	x.heldAt, x.early = time.Time{}, nil
	x.station.Release()
}
