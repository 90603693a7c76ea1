# One point's part of an AgentStatus.

string point
uint32 first_seq  # of the oldest step that the agent still holds
uint32 next_seq   # that its next step will have; equal to first_seq when it holds none
