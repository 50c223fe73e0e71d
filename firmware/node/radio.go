package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"keyup/board"
	"keyup/firmware/document"
	"keyup/firmware/gateway/radio"
	"keyup/firmware/mcptt"
)

// openRadio never fails: calls go on without the radio.
func (n *Node) openRadio(b *board.Board) {
	if !b.HasRadio() {
		return
	}
	hardware, err := b.OpenRadio()
	if err != nil {
		n.Report("radio lines", fmt.Errorf("the radio cannot be used: %w", err))
		return
	}
	n.Radio, n.SimRadio = radio.Start(hardware, n.Report, n.log.With("at", "radio")), hardware.Air
	n.onClose(n.Radio.Close)
}

// tendRadio keeps the patch as the documents have it.
func (n *Node) tendRadio(ctx context.Context, b *board.Board) {
	for changed := n.Library.Changes(); ; {
		var fault error
		var retry <-chan time.Time
		switch set := n.Library.Current(); {
		case n.Radio != nil:
			if !set.Opens(set.Groups[set.Radio.Group], document.Radio) { // which only a document from elsewhere can bring about
				set = set.Clone()
				set.Radio, fault = document.RadioSettings{}, errors.New("the radio's group is protected, and the radio is none of its gateways")
			}
			if err := n.Radio.Assign(n.Login(set.Radio.User), mcptt.Name(set.Radio.Group, set.Domain), set.Radio); err != nil {
				fault, retry = fmt.Errorf("the radio cannot log on: %w", err), time.After(time.Second)
			}
		case set.Radio.User != "" && !b.HasRadio():
			fault = errors.New("the plan has a radio, but the board has none")
		}
		n.Report("radio", fault)
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-retry:
		}
	}
}
