"""How many plain facts `clinicaldata init` gets right on generated exports."""
