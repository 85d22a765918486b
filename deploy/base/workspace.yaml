load_from:
  - grpc_server:
      host: disco-code
      port: 4000
      location_name: disco
