"""What the drone would like to do in each phase, before the filter has its say."""
