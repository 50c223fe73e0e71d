package node

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/hal/gnss"
)

// reopenTime is between attempts at a receiver that has failed, or is not plugged in.
const reopenTime = 2 * time.Second

// tendReceiver follows the source of the node's position that the documents name.
func (n *Node) tendReceiver(ctx context.Context) {
	var reading sync.WaitGroup
	source := func() document.Location {
		l := cmp.Or(n.Library.Current().Location, &document.Location{})
		return document.Location{Receiver: l.Receiver, Baud: l.Baud, GPSD: l.GPSD}
	}
	for changed := n.Library.Changes(); ctx.Err() == nil; {
		from := source()
		life, stop := context.WithCancel(ctx)
		if from.Receiver+from.GPSD != "" {
			reading.Go(func() { n.readPosition(life, from) })
		}
		for from == source() && ctx.Err() == nil {
			select {
			case <-ctx.Done():
			case <-changed:
			}
		}
		stop()
		reading.Wait()
		n.Report("receiver", nil)
		n.move(nil)
	}
}

// readPosition keeps the last fix while there is none. That is no fault: the vehicle may be indoors.
func (n *Node) readPosition(ctx context.Context, from document.Location) {
	report := func(fix *gnss.Fix) {
		if n.Report("receiver", nil); fix != nil {
			n.move(&mcptt.Position{Latitude: fix.Latitude, Longitude: fix.Longitude})
		}
	}
	for ctx.Err() == nil {
		var err error
		if from.GPSD != "" {
			err = gnss.GPSD(ctx, from.GPSD, report)
		} else {
			err = gnss.Receiver(ctx, from.Receiver, cmp.Or(from.Baud, gnss.DefaultBaud), report)
		}
		if ctx.Err() == nil {
			n.Report("receiver", fmt.Errorf("the node's position cannot be read: %w", err))
		}
		select {
		case <-ctx.Done():
		case <-time.After(reopenTime):
		}
	}
}

func (n *Node) move(p *mcptt.Position) {
	if n.places.Move(p); n.Panel != nil {
		n.Panel.Locate(p)
	}
}
