"""What a network is: plain, frozen data that knows no engine."""
