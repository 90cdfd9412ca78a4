# What `x-pdb serve` takes for each flag. The chart refuses other arguments, since the guard would exit on them.
# A value must match all of `pattern`, and not all of `except`. In both, spaces mean nothing, and <name> is a part.
# Parts are filled in by the order of their names, so one can use only those that sort after it.
parts:
  byte: '25[0-5] | 2[0-4]\d | 1\d\d | [1-9]?\d'
  port: '\d{1,4} | [0-5]\d{4} | 6[0-4]\d{3} | 65[0-4]\d\d | 655[0-2]\d | 6553[0-5]'
  # Eight groups, or at most seven around "::".
  ipv6: >-
    (<x>:){7}<x> | (<x>:){1,7}: | :(:<x>){1,7} | :: | (<x>:){1,6}:<x> | (<x>:){1,5}(:<x>){2}
    | (<x>:){1,4}(:<x>){3} | (<x>:){1,3}(:<x>){4} | (<x>:){1,2}(:<x>){5} | <x>:(:<x>){6}
  x: "[[:xdigit:]]{1,4}"

kinds:
  - &text { wanted: one line of text, pattern: ".*" }
  - &id { wanted: a name of at most 253 characters, pattern: ".{0,253}" }
  - &switch { wanted: true or false, pattern: "(?i:1|t|true|0|f|false)", isSwitch: true }
  - &duration
    wanted: a duration of at most 24h, such as 90s or 1m30s
    pattern: '0 | (\d{1,6}(\.\d{1,3})?(ms|s|m|h)){1,4}'
    maxSeconds: 86400
  - &port { wanted: a port, pattern: <port> }
  - &address { wanted: "[host]:port, or 0", pattern: '0? | (\[[^\]]+\] | [^:]*) : <port>' }

flags:
  cluster-id: *id
  pod-id: *id
  remote-endpoints:
    wanted: host:port
    isList: true
    # An IPv4 address, a name whose last label is no number, or an IPv6 address in brackets.
    pattern: '(dns:///)? ( (<byte>\.){3}<byte> | (\w[-\w]*\.)* \d*[-_A-Za-z][-\w]* \.? | \[<ipv6>\] ) (:<port>)?'
    # Too long a name, one that starts with a hyphen or ends in a hexadecimal number, and port 0.
    except: '(dns:///)? ( [^:]{255}.* | -.* | (.*\.)?0[xX][[:xdigit:]]*\.?(:\d+)? | .*:0+ )'
  namespace: { wanted: a namespace, pattern: "[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?" }
  webhook-port: *port
  webhook-certs-dir: *text
  webhook-client-ca: *text
  controller-port: *port
  controller-certs-dir: *text
  allowed-peers:
    wanted: a name in a certificate, which has no port
    isList: true
    pattern: .+
    except: '[^:/]+:\d+|\[.*|dns:///.*'
  bind-address:
    wanted: a host name or an IP address, with no port
    pattern: '[-\w.]* | <ipv6>'
  metrics-bind-address: *address
  health-probe-bind-address: *address
  kubeconfig: *text
  kube-context: *text
  dry-run: *switch
  wake-controllers: *switch
  annotate-pods: *switch
  exempt-deletes-by: { wanted: a user's name, isList: true, pattern: .+ }
  default-pacing: { wanted: Serial or Parallel, pattern: "(?i:Serial|Parallel)" }
  lease-store: { wanted: kubernetes or memory, pattern: "(?i:kubernetes|memory)" }
  collection-delete-timeout: *duration
  shutdown-delay: *duration
  zap-log-level: { wanted: "debug, info, warn, error or a number", pattern: '\d+ | panic | (?i:debug|info|warn|error)' }
  zap-encoder: { wanted: json or console, pattern: "(?i:json|console)" }
  zap-devel: *switch
  zap-stacktrace-level: *text
  zap-time-encoding: *text
