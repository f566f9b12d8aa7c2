"""Series of states out, for ParaView."""
