"""What a motor is: its parameters, and the closed-form facts about it. Nothing here simulates."""
