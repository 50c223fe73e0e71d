package node

import (
	"context"
	"time"
)

const beatTime = time.Second

// WhileProgressing calls beat once a second, each time after SIP, every call's floor
// control and the relay have come round to a request. If one of them hangs, so do
// the beats. It returns when ctx ends.
func (n *Node) WhileProgressing(ctx context.Context, beat func()) {
	go func() {
		for ctx.Err() == nil {
			n.endpoint.Loop().Do(func() {})
			n.calls.Await()
			if n.relay.Await(); ctx.Err() == nil {
				beat()
			}
			select {
			case <-ctx.Done():
			case <-time.After(beatTime):
			}
		}
	}()
	<-ctx.Done()
}
