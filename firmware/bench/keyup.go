package main

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"time"

	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/radiocheck"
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

func (b *bench) startNodeAt(ip, dir string, plan []byte, flags ...string) (n node) {
	check(os.WriteFile(dir+"/plan.yaml", plan, 0o600))
	cmd := exec.Command(b.Keyup, "run", "--data", dir+"/data", "--plan", dir+"/plan.yaml", "--listen", ip, "--sip-port", "0", "--http-port", "0")
	cmd.Args = append(cmd.Args, flags...)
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
func (b *bench) call(r *relay, n, far node) { b.muster(r, n, far, 0)() }

// muster logs on the members of a group whose users are its own, and returns what starts their call.
// They are scripted, so that the load is on the node and not on the benchmark.
func (b *bench) muster(r *relay, n, far node, group int) (call func()) {
	sockets := append([]socket{b.newSocket()}, r.listeners...)
	crew, answers := make([]*handset.Handset, len(sockets)), make([]handset.Body, len(sockets))
	for i := range crew {
		home := map[bool]node{true: n, false: far}[i == 0]
		crew[i] = handset.New(b, home.sip, fmt.Sprint("u", group*len(crew)+i), home.domain)
		if crew[i].Register(secret); home.protected {
			b.accepted(crew[i].Publish("automatic", b.keyholder(home, crew[i]).Upload("mcptt")))
		}
		answers[i] = crew[i].SDP(map[bool]string{true: "mc_granted;mc_implicit_request"}[i == 0])
		answers[i].Text = strings.Replace(answers[i].Text, fmt.Sprint("m=audio ", handset.Addr(crew[i].Audio).Port()), fmt.Sprint("m=audio ", sockets[i].port), 1)
	}
	r.floor = b.newSocket()
	answers[0].Text = strings.Replace(answers[0].Text, fmt.Sprint("m=application ", handset.Addr(crew[0].Floor).Port()), fmt.Sprint("m=application ", r.floor.port), 1)
	var audio, floor netip.AddrPort
	payloads := b.phrase(n.protected)
	r.name, r.pid = "Keyup", n.pid
	r.talk = func(sequence int) {
		sockets[0].sendTo(audio, append(rtpPacket(96, sequence, amrwb.FrameSamples)[:12], payloads[sequence%len(payloads)]...))
	}
	r.signal = func(subtype byte) {
		r.floor.sendTo(floor, []byte{0x80 | subtype, 204, 0, 2, 1, 2, 3, 4, 'M', 'C', 'P', 'T'})
	}
	return func() {
		r.sent = time.Now()
		invite := crew[0].Invite("mcptt", answers[0], handset.Info(handset.URI("mcptt-request-uri", crew[0].ID(fmt.Sprint("g", group)))))
		for i := 1; i < len(crew); i++ {
			crew[i].Respond(crew[i].Expect("INVITE"), 200, answers[i])
		}
		b.accepted(crew[0].Final(invite))
		audio, floor = crew[0].Peer()
	}
}

func (b *bench) phrase(protected bool) [][]byte {
	if b.phrases[protected] == nil {
		b.phrases[protected] = phrasePayloads(protected)
	}
	return b.phrases[protected]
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
