# From the fusion to one agent: where its points are, and which of its steps have arrived.
# Each message stands alone, so any may be lost.

string agent
uint64 run_id             # survives a restart from a checkpoint; changes on a reset
bool placed               # false: the points' poses mean nothing
PointCorrection[] points

bool has_odom             # false: the fusion has had no AgentStatus
float64[4] odom           # the last AgentStatus.odom, from which a restarted agent carries on
