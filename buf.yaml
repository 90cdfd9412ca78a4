version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
  ignore:
    # gRPC fixes these names, and they predate buf's rules.
    - proto/grpc
breaking:
  use:
    - WIRE_JSON
