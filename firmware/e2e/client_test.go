package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
)

// A user is our client, with a record of its events and of its SIP both ways.
type user struct {
	*client.Client
	t *testing.T

	mu        sync.Mutex
	events    []string
	condition client.Condition
	states    []client.States
	wire      []*handset.Message
}

func (s site) user(name string, config client.Config) *user {
	s.t.Helper()
	u := &user{t: s.t}
	config.Login, config.Log, config.Notify = s.login(name), testLog(s.t), u.note
	config.Node, config.UDP = u.tap(s.sip), true
	u.Client = must(client.Start(config))
	s.t.Cleanup(u.Close)
	s.t.Cleanup(func() {
		if s.t.Failed() {
			s.t.Logf("%s was told:\n%s", name, strings.Join(u.told(), "\n"))
		}
	})
	u.sees("logged on")
	for _, group := range config.Groups {
		u.sees(group + ": ready")
	}
	return u
}

// tap passes one client's SIP on to the node, and back.
func (u *user) tap(node netip.AddrPort) netip.AddrPort {
	conn := must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	u.t.Cleanup(func() { _ = conn.Close() })
	go func() {
		var own netip.AddrPort
		for buf := make([]byte, 65535); ; {
			n, from, err := conn.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			to := own
			if from != node {
				own, to = from, node
			}
			u.mu.Lock()
			u.wire = append(u.wire, &handset.Message{Text: string(buf[:n])})
			u.mu.Unlock()
			_, _ = conn.WriteToUDPAddrPort(buf[:n], to)
		}
	}()
	return handset.Addr(conn)
}

func (u *user) note(e client.Event) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.events = append(u.events, e.String()); e.Kind == client.Changed {
		u.condition, u.states = *e.Condition, append(u.states, e.Condition.States)
	}
}

func (u *user) told() []string {
	u.mu.Lock()
	defer u.mu.Unlock()
	return slices.Clone(u.events)
}

func (u *user) now() client.Condition {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.condition
}

// forget starts the records afresh.
func (u *user) forget() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.events, u.states, u.wire = nil, nil, nil
}

func (u *user) sees(text string) {
	u.t.Helper()
	eventually(u.t, "an event with "+text, func() bool { return strings.Contains(strings.Join(u.told(), "\n"), text) })
}

// passes waits for the client's states to have been these, each as the five
// numbers of MEA, MEG, MEGC, MIG and MIGC. An alert's receipt may overtake the
// call's response, so MEA may take its step ahead of the others.
func (u *user) passes(want ...string) {
	u.t.Helper()
	eventually(u.t, fmt.Sprint("the states ", want), func() bool {
		u.mu.Lock()
		defer u.mu.Unlock()
		var got []string
		for _, s := range u.states {
			got = append(got, fmt.Sprintf("%d%d%d%d%d", s.MEA, s.MEG, s.MEGC, s.MIG, s.MIGC))
		}
		got = slices.Compact(got)
		if len(want) == 2 && len(got) == 3 && got[1] == want[1][:1]+want[0][1:] {
			got = slices.Delete(got, 1, 2)
		}
		return slices.Equal(got, want)
	})
}

// exchange returns the first request of a method that holds a text, and its final
// response. Escapes in the request are undone.
func (u *user) exchange(method, text string) (request, response *handset.Message) {
	u.t.Helper()
	eventually(u.t, "an answered "+method+" with "+text, func() bool {
		u.mu.Lock()
		defer u.mu.Unlock()
		request, response = nil, nil
		for _, m := range u.wire {
			if plain := unescaped(m); request == nil && m.Status() == 0 && m.Method() == method && strings.Contains(plain.Text, text) {
				request = plain
			} else if request != nil && m.Status() >= 200 && m.Header("CSeq") == request.Header("CSeq") && m.Header("Call-ID") == request.Header("Call-ID") {
				response = m
				return true
			}
		}
		return false
	})
	return request, response
}

func unescaped(m *handset.Message) *handset.Message {
	head, body, _ := strings.Cut(m.Text, "\r\n\r\n")
	if plain, err := url.PathUnescape(body); err == nil {
		body = plain
	}
	return &handset.Message{Text: head + "\r\n\r\n" + body}
}
