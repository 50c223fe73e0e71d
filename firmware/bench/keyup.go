package main

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/media/mikey"
	"keyup/media/protect"
	"keyup/media/resample"
)

const domain, secret = "bench.example", "secret"

// planOf has users u0, u1, ... and groups g0, g1, ... of so many members each,
// and with more keys. u0 is a commander.
func planOf(users, groups, members int, keys ...string) []byte {
	text := []byte("domain: " + domain + "\nusers:\n")
	for i := range users {
		text = fmt.Appendf(text, "  - {id: u%d, name: User %[1]d, secret: %s, role: %s}\n", i, secret, map[bool]string{true: "commander"}[i == 0])
	}
	text = append(text, "groups:\n"...)
	for g := range groups {
		names := make([]string, members)
		for i := range names {
			names[i] = fmt.Sprint("u", (g*users/groups+i)%users)
		}
		text = fmt.Appendf(text, "  - {id: g%d, talk-limit: 1h, members: [%s], %s}\n", g, strings.Join(names, ", "), strings.Join(keys, ", "))
	}
	return text
}

// A node is a running `keyup run`.
type node struct {
	pid    int
	sip    netip.AddrPort
	web    rig.Web
	domain string
	// protected says that its groups are.
	protected bool
}

// startNode returns once the node takes calls.
func (b *bench) startNode(dir string, plan []byte) node { return b.startNodeAt("127.0.0.1", dir, plan) }

func (b *bench) startNodeAt(ip, dir string, plan []byte) (n node) {
	check(os.WriteFile(dir+"/plan.yaml", plan, 0o600))
	cmd := exec.Command(b.Keyup, "run", "--data", dir+"/data", "--plan", dir+"/plan.yaml", "--listen", ip, "--sip-port", "0", "--http-port", "0")
	out := must(cmd.StdoutPipe())
	n.pid = b.start(cmd)
	var address string
	must(fmt.Fscanf(out, "Keyup is up: SIP on %s HTTP on %s", &address, &n.web))
	must(fmt.Sscanf(string(plan), "domain: %s", &n.domain))
	n.sip = netip.MustParseAddrPort(strings.TrimSuffix(address, ","))
	return n
}

func (b *bench) startKeyup(r *relay) {
	members := len(r.listeners) + 1
	n := b.startNode(b.TempDir(), planOf(members, 1, members))
	b.call(r, n, n)
}

// call sets a prearranged call of the first users up by SIP, with the floor granted to u0.
// The listeners are on far, which may be n.
func (b *bench) call(r *relay, n, far node) {
	sockets := append([]socket{b.newSocket()}, r.listeners...)
	crew := make([]*handset.Handset, len(sockets))
	for i := range crew {
		home := map[bool]node{true: n, false: far}[i == 0]
		crew[i] = handset.New(b, home.sip, fmt.Sprint("u", i), home.domain)
		if crew[i].Register(secret); home.protected {
			b.accepted(crew[i].Publish("automatic", b.keyholder(home, crew[i]).Upload("mcptt")))
		}
	}
	sdp := func(i int, options string) handset.Body {
		body := crew[i].SDP(options)
		body.Text = strings.Replace(body.Text, fmt.Sprint("m=audio ", handset.Addr(crew[i].Audio).Port()), fmt.Sprint("m=audio ", sockets[i].port), 1)
		return body
	}
	invite := crew[0].Invite("mcptt", sdp(0, "mc_granted;mc_implicit_request"), handset.Info(handset.URI("mcptt-request-uri", crew[0].ID("g0"))))
	for i := 1; i < len(crew); i++ {
		crew[i].Respond(crew[i].Expect("INVITE"), 200, sdp(i, ""))
	}
	crew[0].Final(invite)
	audio, _ := crew[0].Peer()
	payloads := phrasePayloads(n.protected)
	r.name, r.pid = "Keyup", n.pid
	r.talk = func(sequence int) {
		sockets[0].sendTo(audio, append(rtpPacket(96, sequence, amrwb.FrameSamples)[:12], payloads[sequence%len(payloads)]...))
	}
}

// phrasePayloads are of real speech, since silence is cheaper to convert.
func phrasePayloads(protected bool) (payloads [][]byte) {
	key := protect.ForPrivate(mikey.NewKey(mikey.PCK), true) // the relay has no use for any
	phrase, encoder := radiocheck.Phrase(), amrwb.NewEncoder()
	for samples := resample.All(phrase.Samples, phrase.Rate, amrwb.SampleRate); len(samples) >= amrwb.FrameSamples; samples = samples[amrwb.FrameSamples:] {
		payload := amrwb.Payload{ModeRequest: amrwb.NoModeRequest, Frames: []amrwb.Frame{encoder.Encode((*amrwb.PCM)(samples), amrwb.BestMode)}}
		packet := payload.Append(rtpPacket(96, len(payloads), amrwb.FrameSamples)[:12], amrwb.OctetAligned)
		if protected {
			packet = must(key.Seal(payload.Append(packet[:12], protect.Format().Packing)))
		}
		payloads = append(payloads, packet[12:])
	}
	return payloads
}

// mouthToEar uses new panels each time, so that every press sets a call up and
// meets jitter buffers that have yet to learn: the slowest case.
func (b *bench) mouthToEar() {
	const rounds, stations = 10, 4
	sip := b.startNode(b.TempDir(), planOf(stations, 1, stations)).sip
	phrase := radiocheck.Phrase()
	speech := radiocheck.Speech(sound.Clip{Rate: phrase.Rate, Samples: phrase.Samples[:phrase.Rate]})
	var delays []time.Duration
	for range rounds {
		b.scope(func() {
			crew := make([]*radiocheck.Station, stations)
			for i := range crew {
				crew[i] = b.station(sip, fmt.Sprint("u", i), document.PanelSettings{})
			}
			turn := must(crew[0].Talk(context.Background(), speech, crew[1:]...))
			for _, h := range turn.Heard {
				if delays = append(delays, h.MouthToEar); h.Frames != turn.Frames || h.Likeness < radiocheck.Alike {
					b.Fatalf("%d of %d frames were heard, with a likeness of %.2f", h.Frames, turn.Frames, h.Likeness)
				}
			}
		})
	}
	fmt.Printf("Simulated boards, %d first presses, %d listeners\n", rounds, stations-1)
	fmt.Printf("  mouth to ear: best %.1f ms, median %.1f ms\n", ms(slices.Min(delays)), ms(quantile(delays, 0.5)))
	aim("mouth to ear in ms, the worst", ms(slices.Max(delays)), 120)
}

// randomPhase is needed because real sound cards and hands are not in step.
func randomPhase() time.Duration { return rand.N(20 * time.Millisecond) }

func login(sip netip.AddrPort, user string) client.Login {
	return client.Login{Node: sip, User: user, Hash: func(name, domain string) string { return document.HashSecret(name, domain, secret) }}
}

func (b *bench) station(sip netip.AddrPort, user string, settings document.PanelSettings) *radiocheck.Station {
	b.sleep(randomPhase())
	s := must(radiocheck.NewStation(user, login(sip, user), []string{"g0"}, settings, slog.New(slog.DiscardHandler)))
	b.Cleanup(s.Panel.Close)
	check(s.AwaitReady(context.Background()))
	return s
}
