"""What the backends on another's scheduler share. Each has an adapter, a `Link`, beside this folder."""
