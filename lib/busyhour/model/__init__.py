"""What a system is: functions of time, service laws, queues and networks."""
