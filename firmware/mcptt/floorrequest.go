package mcptt

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"keyup/firmware/dialog"
	"keyup/firmware/xmltree"
	"keyup/media/floor"
)

// FloorRequestType is the body by which a call that is merged says who is talking.
const FloorRequestType = "application/vnd.3gpp.mcptt-floor-request+xml"

// FloorTaken is the <floor-state> that announces one.
const FloorTaken = "floor-taken"

var floorRequestNS = xmltree.Namespace{Prefix: "floor", URI: "urn:3gpp:ns:mcpttFloorRequest:1.0"}

// FloorRequest is the content of an INFO for a Floor Request.
func FloorRequest(m *floor.Message) dialog.Content {
	ns := floorRequestNS
	root := ns.Root("mcptt-floor-request")
	ns.Add(root, "floor-type", "general")
	ns.Add(root, "ssrc", fmt.Sprint(m.SSRC))
	ns.Add(root, "floor-priority", fmt.Sprint(m.Priority))
	ns.Add(root, "user-id", m.UserID)
	track := ns.Add(root, "track-info", "")
	ns.Add(track, "queueing-capability", map[bool]string{false: "0", true: "1"}[m.Track.Queueing])
	ns.Add(track, "participant-type", m.Track.Type)
	for reference := range slices.Chunk([]byte(m.Track.References), 4) {
		ns.Add(track, "floor-participant-reference", fmt.Sprint(binary.BigEndian.Uint32(reference)))
	}
	ns.Add(root, "floor-indicator", fmt.Sprint(m.Indicator))
	return dialog.Content{}.With("Info-Package", "g.3gpp.mcptt-floor-request").WithPart(FloorRequestType, xmltree.Bytes(root))
}

// FloorRequestOf is the reverse.
func FloorRequestOf(c dialog.Content) (floor.Message, error) {
	root, err := xmltree.Parse(c.Part(FloorRequestType), "mcptt-floor-request")
	if err != nil {
		return floor.Message{}, fmt.Errorf("floor request: %w", err)
	}
	number := func(e *xmltree.Element, bits int) uint64 {
		n, _ := strconv.ParseUint(xmltree.Text(e), 10, bits)
		return n
	}
	track := xmltree.Child(root, "track-info")
	m := floor.Message{
		Type: floor.Request, Fields: floor.FieldPriority | floor.FieldUserID | floor.FieldTrack | floor.FieldIndicator,
		SSRC: uint32(number(xmltree.Child(root, "ssrc"), 32)), Priority: uint8(number(xmltree.Child(root, "floor-priority"), 8)),
		UserID: Canonical(xmltree.Text(root, "user-id")), Indicator: uint16(number(xmltree.Child(root, "floor-indicator"), 16)),
		Track: floor.Track{Queueing: xmltree.Text(track, "queueing-capability") == "1", Type: xmltree.Text(track, "participant-type")},
	}
	for _, e := range xmltree.Children(track, "floor-participant-reference") {
		m.Track.References += floor.Reference(uint32(number(e, 32)))
	}
	if !m.Track.Fits() {
		return m, errors.New("floor request: <track-info> is absent or too long")
	}
	return m, nil
}
