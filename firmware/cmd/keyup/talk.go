package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/term"

	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/node"
	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/media/resample"
	"keyup/media/udp"
)

type talkCommand struct {
	Node   string        `help:"The node's SIP address." placeholder:"HOST:PORT" required:""`
	User   string        `help:"Who to log on as. The secret comes from KEYUP_SECRET, or a prompt." placeholder:"ID" required:""`
	Group  string        `help:"The group to talk and listen on." placeholder:"ID" required:""`
	Play   string        `help:"Take the floor and say this." placeholder:"IN.wav"`
	Record string        `help:"Save the speech that is heard, without the pauses between talkers." placeholder:"OUT.wav"`
	For    time.Duration `help:"Stay so long after logging on. Otherwise: until --play is sent, or else until Ctrl-C." placeholder:"DURATION"`
}

// A conversation is one run of the command.
type conversation struct {
	*talkCommand
	client   *client.Client
	out      *node.Spool
	recorder *sound.Recorder
	speech   []int16 // what is left to say
	deadline <-chan time.Time

	online, available, talking, finished bool
}

func (c *talkCommand) Run(ctx context.Context) (err error) {
	talk := &conversation{talkCommand: c}
	login, err := talk.prepare(ctx)
	if err != nil {
		return err
	}
	if c.Record != "" {
		if talk.recorder, err = sound.NewRecorder(c.Record, amrwb.SampleRate); err != nil {
			return fmt.Errorf("--record: %w", err)
		}
		defer func() { err = cmp.Or(err, talk.recorder.Close()) }()
	}
	log, flush := newLog(slog.LevelWarn)
	defer flush()
	talk.out = node.NewSpool(os.Stdout)
	defer talk.out.Close()

	events := make(chan client.Event, 1024) // read every 20 ms at the least
	talk.client, err = client.Start(client.Config{Login: login, Groups: []string{c.Group}, Log: log, Notify: func(e client.Event) {
		select {
		case events <- e:
		default:
		}
	}})
	if err != nil {
		return err
	}
	defer talk.client.Close()
	if err := talk.run(ctx, events); err != nil {
		return err
	}
	heard := talk.client.Reception()
	fmt.Fprintf(talk.out, "heard %d frames; %d more were lost\n", heard.Played, heard.Lost)
	return nil
}

// prepare finds every mistake of the user's before anything is sent or overwritten.
func (c *conversation) prepare(ctx context.Context) (login client.Login, err error) {
	if c.For < 0 {
		return login, errors.New("--for: the duration is negative")
	}
	if login.Node, err = resolve(c.Node); err != nil {
		return login, fmt.Errorf("--node: %w", err)
	}
	if c.Play != "" {
		clip, err := readWAV(c.Play)
		if err != nil {
			return login, err
		}
		if sameFile(c.Play, c.Record) {
			return login, errors.New("--record would overwrite the file of --play")
		}
		c.speech = resample.All(clip.Samples, clip.Rate, amrwb.SampleRate)
		c.speech = append(c.speech, make([]int16, amrwb.Delay)...)
	}
	secret, err := askSecret(ctx, c.User)
	login.User, login.Hash = c.User, func(name, domain string) string { return document.HashSecret(name, domain, secret) }
	return login, err
}

func sameFile(a, b string) bool {
	first, _ := os.Stat(a)
	second, _ := os.Stat(b)
	return first != nil && second != nil && os.SameFile(first, second)
}

func resolve(address string) (netip.AddrPort, error) {
	found, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("%w; give it as HOST:PORT, such as 192.168.1.1:5060", err)
	}
	if found.IP == nil || found.Port == 0 {
		return netip.AddrPort{}, fmt.Errorf("%q lacks a host or a port", address)
	}
	if found.IP.IsUnspecified() { // as a node prints it; it means this machine
		found.IP = net.IPv4(127, 0, 0, 1)
	}
	return udp.AddrPort(found), nil
}

func askSecret(ctx context.Context, user string) (string, error) {
	if secret := os.Getenv("KEYUP_SECRET"); secret != "" {
		return secret, nil
	}
	stdin := int(os.Stdin.Fd())
	state, err := term.GetState(stdin)
	if err != nil {
		return "", errors.New("there is no secret: set KEYUP_SECRET, or run this in a terminal")
	}
	fmt.Fprintf(os.Stderr, "Secret of %s: ", user)
	defer fmt.Fprintln(os.Stderr)
	typed := make(chan []byte, 1)
	go func() {
		secret, _ := term.ReadPassword(stdin)
		typed <- secret
	}()
	select {
	case secret := <-typed:
		return string(secret), nil
	case <-ctx.Done():
		return "", errors.Join(errors.New("interrupted"), term.Restore(stdin, state))
	}
}

// run stands in for a sound card: one frame each way every 20 ms, however late
// this goroutine is woken.
func (c *conversation) run(ctx context.Context, events <-chan client.Event) error {
	for next := time.Now(); !c.finished; {
		select {
		case e := <-events:
			if err := c.told(e); err != nil {
				return err
			}
		case <-time.After(time.Until(next)):
			c.tick()
			next = next.Add(amrwb.FrameDuration)
		case <-c.deadline:
			return c.unsaid()
		case <-ctx.Done():
			return c.unsaid()
		}
	}
	return nil
}

func (c *conversation) unsaid() error {
	if len(c.speech) > 0 && !c.talking {
		return errors.New("stopped before the floor was granted")
	}
	return nil
}

func (c *conversation) tick() {
	var frame amrwb.PCM
	if c.client.Hear(&frame) && c.recorder != nil {
		c.recorder.Write(frame[:])
	}
	if c.talking && len(c.speech) > 0 {
		frame = amrwb.PCM{}
		c.speech = c.speech[copy(frame[:], c.speech):]
		if c.client.Speak(frame); len(c.speech) == 0 {
			c.client.Release()
		}
	}
}

// told gives up on what the user must put right. Once logged on, it outlasts a
// lost node.
func (c *conversation) told(e client.Event) error {
	switch e.Kind {
	case client.Rejected, client.Refused, client.Revoked:
		return errors.New(e.String())
	case client.Offline:
		if !c.online {
			return errors.New(e.String())
		}
	case client.Unavailable:
		if !c.available {
			return errors.New(e.String())
		}
	case client.Online:
		if !c.online && c.For > 0 {
			c.deadline = time.After(c.For)
		}
		c.online = true
	case client.Available:
		if !c.available && c.Play != "" {
			c.client.Press()
		}
		c.available = true
	case client.Granted:
		c.talking = true
	case client.Sent:
		c.finished = c.For == 0
	default:
	}
	fmt.Fprintln(c.out, printable(e.String()))
	return nil
}
