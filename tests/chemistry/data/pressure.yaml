description: Invented numbers for the rates that depend on the pressure or the reaction's enthalpy.
units: {length: cm, quantity: mol, activation-energy: cal/mol}

phases:
- name: gas
  thermo: ideal-gas
  species:
  - h2o2.yaml/species: [H2, H, O, O2, OH, H2O, HO2, H2O2, AR]
  kinetics: gas
  state: {T: 1200, P: 1 atm, X: {H2: 2, O2: 1, AR: 4}}

reactions:
# Out of order, with several terms at one pressure, of which one is negative and one zero.
- equation: H + O2 <=> O + OH
  type: pressure-dependent-Arrhenius
  rate-constants:
  - {P: 10 atm, A: 5.0e+13, b: 0, Ea: 16000}
  - {P: 0.1 atm, A: 3.0e+16, b: -0.7, Ea: 17000}
  - {P: 1 atm, A: 1.0e+14, b: 0, Ea: 15000}
  - {P: 1 atm, A: -2.0e+13, b: 0, Ea: 15500}
  - {P: 1 atm, A: 0, b: 0, Ea: 0}
  duplicate: true
- equation: H + O2 <=> O + OH
  type: pressure-dependent-Arrhenius
  rate-constants: [{P: 2 bar, A: 1.0e+12, b: 0, Ea: 14000}]
  duplicate: true
- equation: H + O2 + AR <=> HO2 + AR
  type: pressure-dependent-Arrhenius
  rate-constants: [{P: 0.5 atm, A: 7.0e+17, b: -0.8, Ea: 0}, {P: 5 atm, A: 1.0e+17, b: -0.7, Ea: 0}]
- equation: O + H2 <=> H + OH
  type: Chebyshev
  temperature-range: [300, 2500]
  pressure-range: [0.1 atm, 30 atm]
  data:
  - [10.5, 0.3, -0.05, 0.01]
  - [2.6, 0.1, 0.02, -0.004]
  - [0.2, -0.03, 0.01, 0.002]
- equation: H + HO2 => 2 OH
  type: Chebyshev
  temperature-range: [300, 2500]
  pressure-range: [0.1 atm, 30 atm]
  data: [[13.5]]
- equation: H + OH (+M) <=> H2O (+M)
  type: linear-Burke
  colliders:
  - name: M
    type: pressure-dependent-Arrhenius
    rate-constants: [{P: 0.1 atm, A: 5.0e+15, b: -2, Ea: 0}, {P: 20 atm, A: 7.0e+17, b: -2, Ea: 0}]
  - {name: AR, efficiency: {A: 0.02, b: 0.5, Ea: -100}}
  - name: H2O
    efficiency: {A: 6, b: 0, Ea: 200}
    type: falloff
    low-P-rate-constant: [2.0e+22, -2, 0]
    high-P-rate-constant: [2.0e+13, 0.2, 0]
    Troe: {A: 0.7, T3: 90, T1: 1800}
  - name: H2
    efficiency: {A: 2, b: 0, Ea: 0}
    type: Chebyshev
    temperature-range: [300, 2500]
    pressure-range: [0.01 atm, 100 atm]
    data: [[11, 1.8, -0.1], [-0.8, 0.1, 0.02]]
- equation: H2O2 <=> 2 OH
  type: linear-Burke
  units: {activation-energy: kJ/mol}
  colliders:
  - name: M
    eig0: {A: 3, b: 0.1, Ea: 1}
    type: falloff
    low-P-rate-constant: [2.0e+24, -2.3, 200]
    high-P-rate-constant: [2.0e+12, 0.9, 200]
    Troe: {A: 0.4, T3: 1.0e-30, T1: 1.0e+30}
  - {name: H2O, eig0: {A: 20, b: 0, Ea: 2}}
# The enthalpy lies between the limits, below them and above them; then Ea0 is zero.
- {equation: OH + H2 <=> H + H2O, type: Blowers-Masel, rate-constant: [2.0e+8, 1.5, 9000, 1.0e+5]}
- {equation: H + HO2 <=> H2 + O2, type: Blowers-Masel, rate-constant: [4.0e+13, 0, 1000, 1.0e+5]}
- {equation: H2 + M <=> 2 H + M, type: Blowers-Masel, rate-constant: [4.0e+19, -1.4, 900, 1.0e+5]}
- {equation: O + H2O <=> 2 OH, type: Blowers-Masel, rate-constant: [3.0e+6, 2, 0, 1.0e+5]}
# Cantera ignores (+M) in a rate that has no falloff.
- {equation: O + HO2 (+M) <=> OH + O2 (+M), rate-constant: [2.0e+13, 0, 0]}
