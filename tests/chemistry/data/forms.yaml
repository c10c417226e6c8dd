description: Invented numbers that exercise every supported form of rate and thermodynamics.
units: {length: cm, quantity: mol, activation-energy: cal/mol}

phases:
- name: gas
  thermo: ideal-gas
  species:
  - h2o2.yaml/species: [H2, H, O, O2, OH, H2O, HO2, AR]
  - airNASA9.yaml/species: [N2, "NO", "N"]
  - species: [H2O2]
  kinetics: gas
  skip-undeclared-third-bodies: true
  state: {T: 1200, P: 1 atm, X: {H2: 2, O2: 1, N2: 4}}

species:
- name: H2O2
  composition: {H: 2, O: 2}
  thermo: {model: constant-cp, T0: 300, h0: -136 kJ/mol, s0: 233 J/mol/K, cp0: 55 J/mol/K}

reactions:
- {equation: O + H2 <=> H + OH, rate-constant: [4.0e+4, 2.7, 6300], duplicate: true}
- {equation: O + H2 <=> H + OH, rate-constant: [-1.0e+3, 2.7, 7000], duplicate: true, negative-A: true}
- {equation: N + NO <=> N2 + O, rate-constant: [3.0e+13, 0, 350]}
- {equation: N + O2 <=> NO + O, rate-constant: [0, 1, 6500]}
- {equation: H + O2 + AR <=> HO2 + AR, rate-constant: [7.0e+17, -0.8, 0]}
- equation: 2 O + M <=> O2 + M
  type: three-body
  rate-constant: [1.0e+17, -1, 0]
  efficiencies: {H2O: 15, AR: 0, HE: 3}
- equation: H + OH + M <=> H2O + M
  type: three-body
  rate-constant: [2.0e+22, -2, 0]
  default-efficiency: 0.5
  efficiencies: {H2: 2}
- equation: 2 H (+M) <=> H2 (+M)
  type: falloff
  low-P-rate-constant: [1.0e+18, -1, 0]
  high-P-rate-constant: [1.0e+11, 0, 0]
- equation: 2 OH (+H2O) <=> H2O2 (+H2O)
  type: falloff
  low-P-rate-constant: [2.0e+18, -0.9, -1700]
  high-P-rate-constant: [7.0e+13, -0.4, 0]
  Troe: {A: 0.7, T3: 90, T1: 1800, T2: 5000}
- equation: O + OH (+M) <=> HO2 (+M)
  type: falloff
  low-P-rate-constant: [1.0e+16, 0, 0]
  high-P-rate-constant: [1.0e+12, 0.4, 0]
  Troe: {A: 0.5, T3: 1.0e-100, T1: 1.0e+100, T2: 1.0e+100}
- equation: H + HO2 (+M) <=> H2O2 (+M)
  type: falloff
  low-P-rate-constant: [1.0e+16, 0, 0]
  high-P-rate-constant: [1.0e+12, 0, 0]
  SRI: {A: 0.5, B: 800, C: 1000, D: 1.2, E: 0.1}
- equation: 2 N (+M) <=> N2 (+M)
  type: falloff
  low-P-rate-constant: [1.0e+15, 0, 0]
  high-P-rate-constant: [1.0e+11, 0, 0]
  SRI: {A: 1.1, B: 700, C: 0}
- equation: N + O (+M) => NO (+M)
  type: falloff
  low-P-rate-constant: [1.0e+15, 0, 0]
  high-P-rate-constant: [1.0e+11, 0, 0]
  Tsang: {A: 0.95, B: -4.0e-4}
- equation: H + HO2 (+M) <=> 2 OH (+M)
  type: chemically-activated
  low-P-rate-constant: [1.0e+13, 0, 300]
  high-P-rate-constant: [1.0e+8, 0, 0]
  Troe: {A: 0.6, T3: 200, T1: 3000}
- equation: H2 + 0.5 O2 => H2O
  rate-constant: [1.0e+12, 0, 30000]
  orders: {H2: 0.25, O2: 1.5}
- equation: H2O2 => H2O + 0.5 O2
  rate-constant: [1.0e+6, 0, 20000]
  orders: {H2O: -0.3}
  negative-orders: true
  nonreactant-orders: true
- {equation: NO <=> 0.5 N2 + 0.5 O2, rate-constant: [1.0e+8, 0, 40000]}
