"""What a score rests on: controls, occlusion, a leaky split, and the verdict."""
