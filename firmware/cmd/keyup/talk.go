package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/https"
	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/media/resample"
	"keyup/media/udp"
	"keyup/storage/logs"
	"keyup/storage/textfile"
)

type talkCommand struct {
	Node     string        `help:"The node's SIP address." placeholder:"HOST:PORT" required:""`
	User     string        `help:"Who to log on as. The secret comes from KEYUP_SECRET or a prompt, unless KEYUP_TOKEN has an access token." placeholder:"ID" required:""`
	Group    string        `help:"The group to talk and listen on." placeholder:"ID" required:"" xor:"party"`
	Call     []string      `help:"Instead of a group: make a private call to this user or alias, or to the first of several to answer." placeholder:"ID" required:"" xor:"party"`
	AdHoc    []string      `help:"Instead of a group: make an ad hoc call to these users." name:"adhoc" placeholder:"ID" required:"" xor:"party"`
	Criteria string        `help:"Instead of a group: make an ad hoc call to all with these tags, or near a place." placeholder:"TEXT" required:"" xor:"party"`
	Alias    []string      `help:"Activate these functional aliases, and talk as the first." placeholder:"ID"`
	Play     string        `help:"Take the floor and say this." placeholder:"IN.wav"`
	Record   string        `help:"Save the speech that is heard, without the pauses between talkers." placeholder:"OUT.wav"`
	For      time.Duration `help:"Stay so long after logging on. Otherwise: until --play is sent, or else until Ctrl-C." placeholder:"DURATION"`
	CA       string        `help:"Insist on TLS, and trust only a node of this authority." name:"ca" placeholder:"FILE"`

	Emergency bool `help:"Declare an emergency, with an alert. It stands until it is cancelled." xor:"urgency"`
	Cancel    bool `help:"Cancel this user's emergency in the group, or else the others', and end." xor:"urgency"`
	Ambient   bool `help:"With --call: listen to that user's microphone, or with --play let that user listen." xor:"urgency"`
	Duplex    bool `help:"Make and take private calls without floor control."`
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
	talk.out = logs.NewSpool(os.Stdout)
	defer talk.out.Close()

	events := make(chan client.Event, 1024) // read every 20 ms at the least
	config := client.Config{Login: login, Duplex: c.Duplex, Aliases: c.Alias, Recording: true, Log: log, Notify: func(e client.Event) {
		select {
		case events <- e:
		default:
		}
	}}
	if c.Group != "" {
		config.Groups = []string{c.Group}
	}
	if talk.client, err = client.Start(config); err != nil {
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
	switch {
	case c.For < 0:
		return login, errors.New("--for: the duration is negative")
	case c.Group+c.Criteria+strings.Join(slices.Concat(c.Call, c.AdHoc), "") == "":
		return login, errors.New("the ID of --group or --call is empty, or --adhoc or --criteria is")
	case c.Ambient && len(c.Call) != 1:
		return login, errors.New("--ambient goes only with --call, and one user")
	case c.Cancel && (c.Group == "" || c.Play != ""):
		return login, errors.New("--cancel goes only with --group, and not with --play")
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
	if login.TLS, err = c.trust(); err != nil {
		return login, fmt.Errorf("--ca: %w", err)
	}
	if login.User, login.Token = c.User, strings.TrimSpace(os.Getenv("KEYUP_TOKEN")); login.Token != "" && document.DomainOf(c.User) == "" {
		return login, errors.New("with KEYUP_TOKEN, --user must be a whole URI, such as sip:chief@command1.example")
	} else if login.Token != "" {
		return login, nil
	}
	secret, err := askSecret(ctx, c.User)
	login.Hash = func(name, domain string) string { return document.HashSecret(name, domain, secret) }
	return login, err
}

// trust is nil without --ca.
func (c *talkCommand) trust() (config *tls.Config, err error) {
	if c.CA != "" {
		var file []byte
		if file, err = textfile.Read(c.CA, 1<<20); err == nil {
			host, _, _ := net.SplitHostPort(c.Node)
			config, err = https.Trusting(file, host)
		}
	}
	return config, err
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
