// The node's DNS server: CoreDNS built with its kubernetes plugin alone, which builds far sooner than all of them.
package main

import (
	"github.com/coredns/coredns/coremain"
	_ "github.com/coredns/coredns/plugin/kubernetes"
)

func main() {
	coremain.Run()
}
