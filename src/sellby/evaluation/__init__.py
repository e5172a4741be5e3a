"""What a policy earns: the simulator, the thesis's policies and its bounds."""
