"""Room acoustics: the parameters of ISO 3382, and the air's absorption by ISO 9613."""
