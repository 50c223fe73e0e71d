package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"keyup/firmware/e2e/rig"
)

// peer prepares a program that was unpacked and not installed.
func (b *bench) peer(path string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(b.Peers, path), args...)
	libraries := must(filepath.Glob(b.Peers + "/usr/lib/*-linux-*"))[0]
	cmd.Env = append(os.Environ(), "QT_PLUGIN_PATH="+libraries+"/qt5/plugins", "LD_LIBRARY_PATH="+strings.Join([]string{
		libraries, libraries + "/blas", libraries + "/lapack", strings.Replace(libraries, "/usr/lib/", "/lib/", 1), b.Peers + "/usr/lib",
	}, ":"))
	return cmd
}

// startRTPEngine has one publisher and its subscribers, in user space, with plain RTP.
func (b *bench) startRTPEngine(r *relay) {
	control := fmt.Sprint("127.0.0.1:", rig.FreePort())
	cmd := b.peer("usr/bin/rtpengine", "-f", "-E", "--config-file=none", "--table=-1", "--interface=127.0.0.1",
		"--listen-ng="+control, "--port-min=20000", "--port-max=30000", "--log-level=3")
	cmd.Stderr = os.Stderr
	r.name, r.pid = "rtpengine", b.start(cmd)
	b.sleep(2 * time.Second)
	conn := must(net.Dial("udp", control))
	defer conn.Close()
	cookie := 0
	ask := func(pairs ...string) string {
		cookie++
		request := fmt.Appendf(nil, "%d d7:call-id1:c8:from-tag1:t", cookie)
		for _, text := range pairs {
			request = fmt.Appendf(request, "%d:%s", len(text), text)
		}
		must(conn.Write(append(request, 'e')))
		check(conn.SetReadDeadline(time.Now().Add(10 * time.Second)))
		buf := make([]byte, 65536)
		reply := string(buf[:must(conn.Read(buf))])
		if !strings.Contains(reply, "6:result2:ok") {
			b.Fatalf("rtpengine says %s", reply)
		}
		return reply
	}
	sdp := func(s socket, direction string) string {
		return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio %d RTP/AVP 0\r\na=%s\r\n", s.port, direction)
	}
	talker := b.newSocket()
	answer := ask("command", "publish", "sdp", sdp(talker, "sendonly"))
	port := must(strconv.Atoi(regexp.MustCompile(`m=audio (\d+)`).FindStringSubmatch(answer)[1]))
	for i, l := range r.listeners {
		ask("command", "subscribe request", "to-tag", fmt.Sprint("l", i))
		ask("command", "subscribe answer", "to-tag", fmt.Sprint("l", i), "sdp", sdp(l, "recvonly"))
	}
	r.talk = func(sequence int) { talker.send(port, rtpPacket(0, sequence, 160)) }
}
