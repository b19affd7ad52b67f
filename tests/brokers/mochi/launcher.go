// mochi-mqtt on loopback. ../real_brokers.py describes the arguments and the rules.
package main

import (
	"fmt"
	"log"
	"os"
	"strings"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"
	"github.com/mochi-mqtt/server/v2/listeners"
)

type rules struct{ auth.AllowHook }

func (*rules) OnACLCheck(client *mqtt.Client, topic string, write bool) bool {
	request := "subscribe " + topic
	if write {
		request = "publish " + topic
	}
	text, err := os.ReadFile(os.Args[2] + "/refused")
	check(err)
	for _, rule := range strings.Split(string(text), "\n") {
		if string(client.Properties.Username) == "gw" && rule != "" && strings.HasPrefix(request, rule) {
			return false
		}
	}
	return true
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	server := mqtt.New(nil)
	check(server.AddHook(new(rules), nil))
	check(server.AddListener(listeners.NewTCP(listeners.Config{ID: "tcp", Address: "127.0.0.1:" + os.Args[1]})))
	check(server.Serve())
	fmt.Println("launched")
	select {}
}
