package mcptt

import (
	"strconv"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/xmltree"
)

// Reporting is a location configuration (13.2.2), as far as it is about coordinates.
// Zero is no such trigger.
type Reporting struct {
	Least    time.Duration // between two reports
	Period   time.Duration
	Distance int // in metres

	PeriodTrigger, DistanceTrigger string // the IDs that reports name them by
}

// On adds the body to a message.
func (r Reporting) On(c dialog.Content) dialog.Content {
	seconds := func(d time.Duration) int { return int((d + time.Second - 1) / time.Second) }
	root := locationNS.Root("location-info")
	configuration := locationNS.Add(root, "Configuration", "")
	configuration.CreateAttr("ConfigScope", "Full")
	for _, name := range []string{"NonEmergencyLocationInformation", "EmergencyLocationInformation"} {
		locationNS.Need(configuration, name, "GeographicalCoordinate")
		locationNS.Need(configuration, name, "minimumIntervalLength").SetText(strconv.Itoa(max(1, seconds(r.Least))))
	}
	criteria := locationNS.Add(configuration, "TriggeringCriteria", "")
	trigger := func(name, id string, value int) {
		if value > 0 {
			locationNS.Add(criteria, name, strconv.Itoa(value)).CreateAttr("TriggerId", id)
		}
	}
	trigger("PeriodicReport", r.PeriodTrigger, seconds(r.Period))
	trigger("TravelledDistance", r.DistanceTrigger, r.Distance)
	locationNS.Add(criteria, "GeographicalAreaChange", "") // which the schema requires
	return c.WithPart(LocationType, xmltree.Bytes(root))
}

// ReportingOf is nil for a message with no configuration. A value that cannot be read is absent.
func ReportingOf(c dialog.Content) *Reporting {
	root, _ := xmltree.Parse(c.Part(LocationType), "location-info")
	configuration := xmltree.Child(root, "Configuration")
	if configuration == nil {
		return nil
	}
	number := func(e *xmltree.Element) int {
		n, _ := strconv.ParseUint(xmltree.Text(e), 10, 24)
		return int(n)
	}
	period, distance := xmltree.Child(configuration, "TriggeringCriteria", "PeriodicReport"), xmltree.Child(configuration, "TriggeringCriteria", "TravelledDistance")
	return &Reporting{
		Least:  time.Duration(number(xmltree.Child(configuration, "NonEmergencyLocationInformation", "minimumIntervalLength"))) * time.Second,
		Period: time.Duration(number(period)) * time.Second, PeriodTrigger: xmltree.Attr(period, "TriggerId"),
		Distance: number(distance), DistanceTrigger: xmltree.Attr(distance, "TriggerId"),
	}
}

// LocationRequest adds a request for a report (13.2.3).
func LocationRequest(c dialog.Content, id string) dialog.Content {
	root := locationNS.Root("location-info")
	locationNS.Add(root, "Request", "").CreateAttr("RequestId", id)
	return c.WithPart(LocationType, xmltree.Bytes(root))
}

// LocationRequestOf returns the ID of a message's request, or "".
func LocationRequestOf(c dialog.Content) string {
	root, _ := xmltree.Parse(c.Part(LocationType), "location-info")
	return xmltree.Attr(xmltree.Child(root, "Request"), "RequestId")
}
