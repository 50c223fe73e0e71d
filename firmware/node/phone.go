package node

import "keyup/firmware/gateway/phone"

// startPhones must follow SIP and the calls, which its stations need to log off.
func (n *Node) startPhones() *phone.Exchange {
	exchange := phone.New(n.endpoint, n.gateway, n.log)
	n.onClose(exchange.Close)
	return exchange
}
