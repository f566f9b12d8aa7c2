"""Write time series of states in the formats that ParaView reads."""
