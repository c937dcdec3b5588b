"""A trained model: its networks, its saved form and its exports. It predicts with NumPy alone.

model.py     `Model`: the encoder, the front of networks, and the chosen one
network.py   `Network`: one compacted network and its forward pass
response.py  `Response`: a regressor's inverse target transform
saved.py     serialization, as model.json and a safetensors file
sums.py      a network as weighted sums, with the input scaling folded into the weights
formula.py   a small network as a readable formula
costs.py     a network's bytes and multiplications on a microcontroller
export/      Python, ONNX, torch and C
"""
