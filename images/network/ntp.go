package network

import (
	"context"
	"net/netip"
	"time"

	"github.com/beevik/ntp"
)

const ntpInterval = 15 * time.Minute

// followNTP takes no time from a server that says it has none itself.
func (m *manager) followNTP(ctx context.Context, server netip.Addr) {
	for wait := time.Duration(0); sleep(ctx, wait); {
		answer, err := ntp.QueryWithOptions(server.String(), ntp.QueryOptions{Timeout: time.Second})
		if err == nil && answer.Validate() == nil {
			m.report(Report{Offset: &answer.ClockOffset})
			wait = ntpInterval
		} else {
			wait = min(2*wait+time.Second, time.Minute)
		}
	}
}
