package main

import (
	"encoding/json"
	"fmt"
	"os"

	"keyup/firmware/inspect"
)

type inspectCommand struct {
	File     string `arg:""`
	JSON     bool   `help:"Print JSON."`
	Encoding string `help:"The code page of CSV that is not Unicode, such as windows-1251." placeholder:"NAME"`
}

func (c *inspectCommand) Run() error {
	facts, err := inspect.File(c.File, c.Encoding)
	if err != nil {
		return err
	}
	if c.JSON {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		return encoder.Encode(facts)
	}
	_, err = fmt.Print(printable(facts.String()))
	return err
}
