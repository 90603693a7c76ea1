"""What agents, points and anchors may be called."""

MAX_AGENTS = 1000

AgentName = str
PointName = str
AnchorName = str
